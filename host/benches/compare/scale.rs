//! A host with a thousand handlers, beside a host with one.

use anyhow::Result;

use crate::assembled::padded;
use crate::rounds::{alternate, ratio};
use crate::server::Server;
use crate::{Options, median, tools};

const HANDLERS: usize = 1000;

pub(crate) fn run(options: &Options) -> Result<()> {
    let hello = tools::hello()?;
    let with = |count: usize| {
        let entry = |n| {
            format!(
                "[handlers.h{n}]\ncomponent = '{n}.wasm'\n[[routes]]\npath = '/h{n}'\nhandler = 'h{n}'\n"
            )
        };
        let files = Vec::from_iter((0..count).map(|n| (format!("{n}.wasm"), padded(&hello, n))));
        let mut server = Server::app("0,1", &String::from_iter((0..count).map(entry)), &files)?;
        server.path = format!("/h{}", count / 2);
        anyhow::Ok(server)
    };
    eprintln!("compiling {HANDLERS} handlers");
    let mut one = with(1)?;
    let mut many = with(HANDLERS)?;
    let mut restarts = |cores| {
        anyhow::Ok(median(
            (0..5).map(|_| Ok(many.restart(cores)?.as_secs_f64())).collect::<Result<Vec<_>>>()?,
        ))
    };
    let on_both = restarts("0,1")?;
    let on_one = restarts("0")?;
    one.restart("0")?;
    (0..HANDLERS).try_for_each(|n| many.get(&format!("/h{n}")).map(drop))?;
    let each = (many.resident_mib()? - one.resident_mib()?) / (HANDLERS - 1) as f64;

    let [one, many] = alternate(&[("one handler", one), ("1,000 handlers", many)], options)?;
    crate::figures(&[
        ("one of 1,000 handlers, against one alone", format!("{:.2}", ratio(&many, &one)), "0.9"),
        ("MiB resident for each idle handler", format!("{each:.2}"), "under 1"),
        ("restart to the first answer, s", format!("{on_both:.2}"), "under 1"),
        ("the same on one core", format!("{on_one:.2}"), ""),
    ]);
    Ok(())
}
