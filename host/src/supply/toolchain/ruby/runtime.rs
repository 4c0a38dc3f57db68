//! Gets the Ruby interpreter, which is built for WASI preview 1, and compiles it. Both happen once for each user.

use std::fs;
use std::path::Path;

use sha2::{Digest, Sha256};
use tokio::process::Command;
use wasmtime::{Config, Engine, Module, OptLevel, RegallocAlgorithm};

use crate::guest::sandbox::CodeCache;
use crate::supply::toolchain::process::{Failed, run};
use crate::supply::toolchain::script::lock;
use crate::system::blocking;

const PACKAGE: &str = "@ruby/3.4-wasm-wasi@2.10.1";
const FILE_IN_PACKAGE: &str = "package/dist/ruby+stdlib.wasm";
const SHA256: &str = "4b814fc9d13505ea5b4c1f3bd3a7cc7ccca137f551196b9b21f0a7caf9cc5878";

pub(super) struct Runtime {
    pub(super) bytes: Vec<u8>,
    pub(super) module: Module,
}

impl Runtime {
    /// `folder` keeps it.
    pub(super) async fn get(folder: &Path) -> Result<Self, Failed> {
        let _lock = lock(folder)
            .await
            .map_err(|cause| format!("cannot write to {}: {cause}", folder.display()))?;
        let file = folder.join(FILE_IN_PACKAGE);
        let bytes = match read_checked(&file).await {
            Some(bytes) => bytes,
            None => {
                download(folder).await.map_err(|failure| Failed {
                    problem: format!(
                        "Ruby cannot be downloaded ({failure}); install npm, or unpack its package {PACKAGE} in {}",
                        folder.display()
                    ),
                    ..failure
                })?;
                let wrong = || {
                    format!(
                        "{} does not have the checksum of the Ruby that Wrack uses",
                        file.display()
                    )
                };
                read_checked(&file).await.ok_or_else(wrong)?
            }
        };
        let cache = CodeCache::new(folder.join("compiled"));
        let compiling = blocking::run(move || Ok(Self { module: compile(&bytes, &cache)?, bytes }));
        Ok(compiling
            .await
            .map_err(|error: wasmtime::Error| format!("Ruby does not compile: {error:#}"))?)
    }
}

async fn read_checked(file: &Path) -> Option<Vec<u8>> {
    let file = file.to_owned();
    blocking::run(|| {
        fs::read(file).ok().filter(|bytes| format!("{:x}", Sha256::digest(bytes)) == SHA256)
    })
    .await
}

/// npm knows which registry to ask, and through which proxy.
async fn download(folder: &Path) -> Result<(), Failed> {
    eprintln!("Downloading Ruby 3.4 (30 MB), which is done once");
    let pack = ["pack", "--loglevel=error", "--ignore-scripts", PACKAGE];
    let archive = folder.join(run(Command::new("npm").args(pack).current_dir(folder)).await?);
    let unpacked =
        run(Command::new("tar").arg("-xzf").arg(&archive).arg(FILE_IN_PACKAGE).current_dir(folder))
            .await;
    let _ = fs::remove_file(archive);
    unpacked.map(drop)
}

fn compile(bytes: &[u8], cache: &CodeCache) -> wasmtime::Result<Module> {
    let mut config = Config::new();
    config.epoch_interruption(true).max_wasm_stack(STACK).async_stack_size(2 * STACK);
    config
        .cranelift_opt_level(OptLevel::None)
        .cranelift_regalloc_algorithm(RegallocAlgorithm::SinglePass);
    let engine = Engine::new(&config)?;
    if let Some(module) = cache.load_module(&engine, SHA256) {
        return Ok(module);
    }
    eprintln!("Compiling Ruby, which is done once");
    let module = Module::from_binary(&engine, bytes)?;
    cache.store_module(SHA256, &module);
    Ok(module)
}

/// Each `require` inside another takes a good deal of it.
const STACK: usize = 16 << 20;
