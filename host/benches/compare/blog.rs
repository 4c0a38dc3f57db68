//! The blog's article page, from Wrack and from the same templates in native code.

use std::fs;
use std::io::{self, Write};
use std::net::TcpStream;

use anyhow::{Context, Result, ensure};

use crate::rounds::{alternate, ratio};
use crate::server::Server;
use crate::{Options, tools};

/// The blog on Wrack, set up to be asked for an article by a returning visitor.
pub(crate) fn article(isolation: &str) -> Result<Server> {
    article_with(&format!("isolation = '{isolation}'"))
}

/// The same, with these lines in each handler's table.
pub(crate) fn article_with(settings: &str) -> Result<Server> {
    let example = tools::repository().join("examples/blog");
    let mut manifest = fs::read_to_string(example.join("wrack.toml"))?;
    for name in ["site", "admin", "promotion"] {
        let component = tools::build(&format!("../examples/blog/{name}"))?;
        manifest = manifest.replace(
            &format!("crate = \"{name}\""),
            &format!("component = {component:?}\n{settings}"),
        );
    }
    for part in ["db/migrations", "db/seeds.sql", "public"] {
        manifest =
            manifest.replace(&format!("= \"{part}\""), &format!("= {:?}", example.join(part)));
    }
    // The promotion would change the page in mid-run.
    let manifest = manifest.replace("every = ", "# ").replace("DATABASE_URL", "WRACK_BENCH_UNSET");

    let mut wrack = Server::app("0", &manifest, &[])?;
    let list = wrack.get("/?")?;
    let slug = list
        .split("href=\"/articles/")
        .nth(1)
        .and_then(|rest| rest.split('"').next())
        .context("no article")?;
    let path = format!("/articles/{slug}");
    rusqlite::Connection::open(wrack.folder()?.join(".wrack/state.sqlite3"))?
        .execute("DELETE FROM wrack_sessions", [])?;
    wrack.headers = vec![cookies(&wrack, &path)?];
    wrack.path = path;
    Ok(wrack)
}

pub(crate) fn run(options: &Options) -> Result<()> {
    let native = tools::build_program("native-blog", "release")?;
    let wrack = article("reuse")?;
    let folder = wrack.folder()?;
    let files = ["db/blog.sqlite3", ".wrack/state.sqlite3"]
        .map(|file| folder.join(file).display().to_string());
    let mut axum = Server::pinned(&native, &[&files[0], &files[1]])?;
    axum.headers = wrack.headers.clone();
    axum.path = wrack.path.clone();
    let page = |server: &Server| {
        anyhow::Ok(String::from_iter(
            server.get(&server.path)?.lines().filter(|line| !line.contains("_csrf")),
        ))
    };
    ensure!(page(&wrack)? == page(&axum)?, "the pages differ");

    let [wrack, axum] =
        alternate(&[("Wrack, reuse", wrack), ("axum, askama and rusqlite", axum)], options)?;
    crate::figures(&[(
        "the article page, against native code",
        format!("{:.2}", ratio(&wrack, &axum)),
        "0.6",
    )]);
    Ok(())
}

/// Those of a visitor who has been to the page before.
fn cookies(server: &Server, path: &str) -> Result<String> {
    let mut stream = TcpStream::connect(server.address)?;
    write!(stream, "GET {path} HTTP/1.0\r\n\r\n")?;
    let answer = io::read_to_string(stream)?;
    let cookies =
        answer.lines().filter_map(|line| line.strip_prefix("set-cookie: ")?.split(';').next());
    Ok(format!("cookie: {}", Vec::from_iter(cookies).join("; ")))
}
