//! What it costs to serve, deploy and roll back a whole app.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Result, ensure};

use crate::rounds::{ratio, together};
use crate::server::{Server, WRACK};
use crate::{Options, median, tools};

const FILES: usize = 2000;

pub(crate) const MANIFEST: &str = "\
    routes = [{ path = '/', handler = 'hello' }]\n\
    handlers.hello.component = 'hello.wasm'\n\
    [[middleware]]\nuse = 'static'\npath = '/public'\ndir = 'public'\n";

pub(crate) fn run(options: &Options) -> Result<()> {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    let source = folder.path();
    fs::create_dir(source.join("public"))?;
    fs::write(source.join("wrack.toml"), MANIFEST)?;
    fs::write(source.join("hello.wasm"), tools::hello()?)?;
    for number in 0..FILES {
        fs::write(source.join(format!("public/{number}.css")), format!("/* {number:4090} */"))?;
    }

    let host = empty_host()?;
    let first = deploy(&host, source)?;
    let compiled = compiled_code(&host)?;
    let (mut deploys, mut rollbacks) = (Vec::new(), Vec::new());
    for number in 0..21 {
        let style = format!("p {{ order: {number} }}");
        fs::write(source.join("public/0.css"), &style)?;
        deploys.push(deploy(&host, source)?);
        ensure!(host.get("/public/0.css")? == style, "the stylesheet is not the new one");
        rollbacks.push(host.manage("rollback", &[])?.as_secs_f64() * 1e3);
    }
    ensure!(compiled_code(&host)? == compiled, "a stylesheet's deploy has compiled something");

    let direct = Server::serve(Path::new(WRACK), "0", source)?;
    let servers = [("as an app", host.saying_hello()?), ("directly", direct.saying_hello()?)];
    let [as_app, directly] = together(&servers, options)?;
    crate::figures(&[
        (
            "an app against its manifest served directly",
            format!("{:.2}", ratio(&as_app, &directly)),
            "0.95",
        ),
        (&*format!("first deploy of {FILES} files, s"), format!("{first:.2}"), ""),
        ("deploy of one changed stylesheet, s", format!("{:.2}", median(deploys)), "under 1"),
        ("rollback through the admin socket, ms", format!("{:.1}", median(rollbacks)), "under 20"),
    ]);
    Ok(())
}

/// A host that takes the app `app`.
pub(crate) fn empty_host() -> Result<Server> {
    Server::app("0", "[apps.app]", &[])
}

/// The command that deploys a folder to that host.
pub(crate) fn deploy_command(host: &Server, source: &Path) -> Result<Command> {
    let mut command = Command::new(WRACK);
    command.args(["deploy", "app"]).arg(source).current_dir(host.folder()?);
    command.stdout(Stdio::null()).stderr(Stdio::null());
    Ok(command)
}

/// Returns the seconds that the whole command took, its packing included.
pub(crate) fn deploy(host: &Server, source: &Path) -> Result<f64> {
    let start = Instant::now();
    ensure!(deploy_command(host, source)?.status()?.success(), "a deploy failed");
    Ok(start.elapsed().as_secs_f64())
}

/// The inode of each file of machine code. Code that is compiled again is written to a new one.
fn compiled_code(host: &Server) -> Result<Vec<u64>> {
    let entries = host.folder()?.join(".wrack/compiled").read_dir()?;
    entries.map(|entry| Ok(std::os::unix::fs::DirEntryExt::ino(&entry?))).collect()
}
