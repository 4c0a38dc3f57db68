//! Deploys of a whole app under load, with the host killed in the middle of some.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::{fs, io, thread};

use anyhow::{Context, Result, ensure};
use parking_lot::Mutex;

use crate::apps::{MANIFEST, deploy, deploy_command, empty_host};
use crate::assembled::saying;
use crate::server::Server;

const DEPLOYS: usize = 500;
const KILLS: usize = 50;
const CLIENTS: usize = 4;

/// The host's address, and how often it has been killed. It is locked from before a kill until the restart.
type Life = Mutex<(SocketAddr, usize)>;

#[derive(Default)]
struct Tally {
    answered: usize,
    cut_by_kill: usize,
    failed: usize,
    mixed: usize,
}

pub(crate) fn run() -> Result<()> {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    let source = folder.path();
    fs::create_dir(source.join("public"))?;
    let mut host = empty_host()?;
    write_version(source, 0)?;
    deploy(&host, source)?;

    let life = Life::new((host.address, 0));
    let is_over = AtomicBool::new(false);
    let (undone, tallies) = thread::scope(|scope| {
        let clients = [(); CLIENTS].map(|()| scope.spawn(|| keep_asking(&life, &is_over)));
        let undone = keep_deploying(&mut host, source, &life);
        is_over.store(true, Relaxed);
        (undone, clients.map(|client| client.join().expect("a client does not panic")))
    });
    let total = |count: fn(&Tally) -> usize| tallies.iter().map(count).sum::<usize>().to_string();
    crate::figures(&[
        (&*format!("requests in {DEPLOYS} deploys with {KILLS} kills"), total(|t| t.answered), ""),
        ("kills that came before their deploy's switch", undone?.to_string(), ""),
        ("requests that a kill cut", total(|t| t.cut_by_kill), ""),
        ("other failed requests", total(|t| t.failed), "0"),
        ("answers that mixed two versions, or went back", total(|t| t.mixed), "0"),
    ]);
    Ok(())
}

/// Has the handler, a file and the middleware each say the version's number.
fn write_version(source: &Path, number: usize) -> io::Result<()> {
    let header =
        format!("[[middleware]]\nuse = 'headers'\nset.x-version = '{number}'\n[[middleware]]");
    fs::write(source.join("wrack.toml"), MANIFEST.replace("[[middleware]]", &header))?;
    fs::write(source.join("hello.wasm"), saying(&number.to_string()))?;
    fs::write(source.join("public/version"), number.to_string())
}

/// Returns how many deploys a kill has undone.
fn keep_deploying(host: &mut Server, source: &Path, life: &Life) -> Result<usize> {
    let mut usual_seconds = 0.0;
    let mut undone = 0;
    for number in 1..=DEPLOYS {
        write_version(source, number)?;
        if number % (DEPLOYS / KILLS) != 0 {
            usual_seconds = deploy(host, source)?;
            continue;
        }
        let mut deploying = deploy_command(host, source)?.spawn()?;
        // The kills are spread from the start of a deploy to a little after its end.
        thread::sleep(Duration::from_secs_f64(
            usual_seconds * 1.2 * number as f64 / DEPLOYS as f64,
        ));
        let mut life = life.lock();
        let was_acknowledged = deploying.try_wait()?.is_some_and(|status| status.success());
        // The command would otherwise wait for the next host.
        deploying.kill()?;
        host.restart("0")?;
        deploying.wait()?;
        *life = (host.address, life.1 + 1);
        let live: usize = host.get("/")?.parse()?;
        let is_undone = live == number - 1 && !was_acknowledged;
        ensure!(
            live == number || is_undone,
            "version {live} is live after a kill in deploy {number}"
        );
        undone += usize::from(is_undone);
    }
    Ok(undone)
}

fn keep_asking(life: &Life, is_over: &AtomicBool) -> Tally {
    let mut tally = Tally::default();
    let mut newest = 0;
    while !is_over.load(Relaxed) {
        let (address, kills) = *life.lock();
        let asking = TcpStream::connect(address).map_err(Into::into).and_then(|stream| {
            let mut stream = BufReader::new(stream);
            for path in ["/", "/public/version"].iter().cycle().take(200) {
                let (header, body) = ask(&mut stream, path)?;
                tally.answered += 1;
                tally.mixed += usize::from(header != body || body < newest);
                newest = newest.max(body);
            }
            anyhow::Ok(())
        });
        match asking {
            Ok(()) => {}
            Err(error) if error.is::<io::Error>() && life.lock().1 != kills => {
                tally.cut_by_kill += 1
            }
            Err(error) => {
                eprintln!("{error:#}");
                tally.failed += 1;
            }
        }
    }
    tally
}

/// Returns the version that the middleware names, and the one in the body.
fn ask(stream: &mut BufReader<TcpStream>, path: &str) -> Result<(usize, usize)> {
    stream.get_mut().write_all(format!("GET {path} HTTP/1.1\r\nhost: a\r\n\r\n").as_bytes())?;
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        if stream.read_line(&mut head)? == 0 {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
    }
    ensure!(head.starts_with("HTTP/1.1 200"), "{head}");
    let number = |name: &str| {
        let value = head.lines().find_map(|line| line.strip_prefix(name)?.parse().ok());
        value.with_context(|| format!("no {name} in {head}"))
    };
    let mut body = vec![0; number("content-length: ")?];
    stream.read_exact(&mut body)?;
    Ok((number("x-version: ")?, String::from_utf8(body)?.parse()?))
}
