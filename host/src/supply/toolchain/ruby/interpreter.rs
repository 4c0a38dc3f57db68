//! Starts Ruby in a sandbox of its own, and has it load the app.

use std::path::PathBuf;
use std::time::Duration;

use serde_json::Value;
use wasmtime::{
    Instance, Linker, Memory, Result, Store, StoreLimits, StoreLimitsBuilder, UpdateDeadline,
    WasmParams, WasmResults, bail, format_err,
};
use wasmtime_wasi::p1::{self, WasiP1Ctx};
use wasmtime_wasi::{FsPerms, WasiCtx};

use super::runtime::Runtime;

const ARGUMENTS: [&str; 4] = ["ruby\0", "-EUTF-8\0", "--disable-gems\0", "-e_=0\0"];
const MAX_MEMORY: usize = 1 << 30;
const MAX_TIME: Duration = Duration::from_secs(600);

/// How often Ruby pauses, so that a build can be given up.
const TICK: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stage {
    Survey,
    Snapshot,
}

#[derive(Clone)]
pub(super) struct Folders {
    /// Each by the path that Ruby sees. They are read-only, and a snapshot has their files in its memory.
    pub(super) code: Vec<(String, PathBuf)>,
    /// The paths of the handler's `dirs`. Ruby's C library learns these only once, so they must be there already.
    pub(super) granted: Vec<String>,
    /// Stands in for each of those.
    pub(super) empty: PathBuf,
}

/// Ruby, once it has loaded the app.
pub(super) struct Snapshot {
    pub(super) report: Value,
    /// The rest is empty after a survey. No global has changed, so this is all of Ruby's state.
    pub(super) memory: Vec<u8>,
    /// The object and the method that answer a request, as Ruby's C interface names them.
    pub(super) server: u32,
    pub(super) method: u32,
}

struct Interpreter {
    store: Store<(WasiP1Ctx, StoreLimits)>,
    instance: Instance,
    memory: Memory,
}

pub(super) async fn start(
    runtime: &Runtime,
    stage: Stage,
    folders: Folders,
) -> Result<Snapshot, String> {
    let engine = runtime.module.engine().clone();
    let (_running, has_ended) = std::sync::mpsc::channel::<()>();
    std::thread::spawn(move || {
        while has_ended.recv_timeout(TICK) == Err(std::sync::mpsc::RecvTimeoutError::Timeout) {
            engine.increment_epoch();
        }
    });
    match tokio::time::timeout(MAX_TIME, load(runtime, stage, &folders)).await {
        Ok(outcome) => outcome.map_err(|error| {
            format!("Ruby stopped while it loaded the app: {}", error.root_cause())
        }),
        Err(_) => Err("it has not finished loading after ten minutes".into()),
    }
}

async fn load(runtime: &Runtime, stage: Stage, folders: &Folders) -> Result<Snapshot> {
    let mut ruby = Interpreter::new(runtime).await?;
    let mut wasi = WasiCtx::builder();
    wasi.allow_blocking_current_thread(true);
    for name in &folders.granted {
        wasi.preopened_dir(&folders.empty, name, FsPerms::ReadOnly)?;
    }
    match stage {
        Stage::Survey => {
            for (name, path) in &folders.code {
                wasi.preopened_dir(path, name, FsPerms::ReadOnly)?;
            }
            ruby.store.data_mut().0 = wasi.build_p1();
            ruby.call::<_, ()>("_initialize", ()).await?;
        }
        Stage::Snapshot => {
            ruby.embed(&folders.code).await?;
            ruby.store.data_mut().0 = wasi.stdout(std::io::stderr()).inherit_stderr().build_p1();
        }
    }
    ruby.call::<_, ()>("__wasi_vfs_rt_init", ()).await?;

    let mut list = Vec::new();
    for argument in ARGUMENTS {
        let (address, length) = ruby.put(argument.as_bytes()).await?;
        list.extend([address, length].map(u32::to_le_bytes).concat());
    }
    let (list, _) = ruby.put(&list).await?;
    ruby.call::<_, ()>("ruby-init", (list, ARGUMENTS.len() as u32)).await?;

    let report = ruby.evaluate(r#"load "/wrack/boot.rb"; Wrack::Boot.run"#).await?;
    let text = ruby.call("rstring-ptr", report).await?;
    let [address, length] = ruby.pair_at(text)?;
    let text = ruby
        .memory
        .data(&ruby.store)
        .get(address as usize..)
        .and_then(|rest| rest.get(..length as usize));
    let report: Value = serde_json::from_slice(text.unwrap_or_default())?;
    if stage == Stage::Survey || report.get("error").is_some() {
        return Ok(Snapshot { report, memory: Vec::new(), server: 0, method: 0 });
    }
    let server = ruby.evaluate("$stdout.flush; Wrack::Server").await?;
    let name = ruby.put(b"call\0").await?;
    let method = ruby.call("rb-intern", name).await?;
    Ok(Snapshot { report, memory: ruby.memory.data(&ruby.store).into(), server, method })
}

impl Interpreter {
    async fn new(runtime: &Runtime) -> Result<Self> {
        let engine = runtime.module.engine();
        let mut linker = Linker::<(WasiP1Ctx, StoreLimits)>::new(engine);
        p1::add_to_linker_async(&mut linker, |(wasi, _)| wasi)?;
        // The runtime was made to be called from JavaScript. Here a handle is the value itself.
        linker.func_wrap("canonical_abi", "resource_new_rb-abi-value", |value: u32| value)?;
        linker.func_wrap("canonical_abi", "resource_get_rb-abi-value", |value: u32| value)?;
        linker.func_wrap("canonical_abi", "resource_drop_js-abi-value", |_: u32| ())?;
        for import in
            runtime.module.imports().filter(|import| import.name().starts_with("int-to-js-number:"))
        {
            linker.func_wrap(import.module(), import.name(), |value: u32| value)?;
        }
        linker.define_unknown_imports_as_traps(&runtime.module)?;

        let limits = StoreLimitsBuilder::new().memory_size(MAX_MEMORY).build();
        let mut store = Store::new(engine, (WasiCtx::builder().build_p1(), limits));
        store.limiter(|(_, limits)| limits);
        store.epoch_deadline_callback(|_| {
            Ok(UpdateDeadline::YieldCustom(1, Box::pin(tokio::task::yield_now())))
        });
        let instance = linker.instantiate_async(&mut store, &runtime.module).await?;
        let memory = instance
            .get_memory(&mut store, "memory")
            .ok_or_else(|| format_err!("it has no memory"))?;
        Ok(Self { store, instance, memory })
    }

    /// Has the file system that is linked into Ruby, wasi-vfs, read folders into memory.
    async fn embed(&mut self, folders: &[(String, PathBuf)]) -> Result<()> {
        let mut wasi = WasiCtx::builder();
        wasi.allow_blocking_current_thread(true).env("__WASI_VFS_PACKING", "1").inherit_stderr();
        for (name, path) in folders {
            wasi.preopened_dir(path, name, FsPerms::ReadOnly)?;
        }
        self.store.data_mut().0 = wasi.build_p1();
        self.call("wasi_vfs_pack_fs", ()).await
    }

    /// Most exports have their signatures in their names, after a colon.
    async fn call<P: WasmParams + Sync, R: WasmResults + Sync>(
        &mut self,
        name: &str,
        arguments: P,
    ) -> Result<R> {
        let export = self
            .instance
            .exports(&mut self.store)
            .find(|export| export.name().split(':').next() == Some(name));
        let function = export
            .and_then(wasmtime::Export::into_func)
            .ok_or_else(|| format_err!("it has no `{name}`"))?;
        function.typed(&self.store)?.call_async(&mut self.store, arguments).await
    }

    /// Copies bytes into Ruby's memory, and returns their address and length.
    async fn put(&mut self, bytes: &[u8]) -> Result<(u32, u32)> {
        let length = bytes.len() as u32;
        let address: u32 = self.call("cabi_realloc", (0_u32, 0_u32, 4_u32, length)).await?;
        self.memory.write(&mut self.store, address as usize, bytes)?;
        Ok((address, length))
    }

    fn pair_at(&self, address: u32) -> Result<[u32; 2]> {
        let mut bytes = [[0; 4]; 2];
        self.memory.read(&self.store, address as usize, bytes.as_flattened_mut())?;
        Ok(bytes.map(u32::from_le_bytes))
    }

    async fn evaluate(&mut self, code: &str) -> Result<u32> {
        let code = self.put(code.as_bytes()).await?;
        let outcome = self.call("rb-eval-string-protect", code).await?;
        let [value, 0] = self.pair_at(outcome)? else {
            let report = self.put(b"STDERR.puts $!.full_message").await?;
            self.call::<_, u32>("rb-eval-string-protect", report).await?;
            bail!("it raised an exception that nothing rescued");
        };
        Ok(value)
    }
}
