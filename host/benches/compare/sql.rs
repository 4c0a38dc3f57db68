//! Twenty rows from SQLite as JSON, from Wrack and from Puma with Sequel.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::rounds::{alternate, ratio};
use crate::server::{PATH, Server};
use crate::{Options, tools};

const BOOKS: &str = "PRAGMA journal_mode = WAL;
    CREATE TABLE books (id INTEGER PRIMARY KEY, title TEXT NOT NULL, author TEXT NOT NULL);
    WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1000)
    INSERT INTO books SELECT i, 'The title of book ' || i, 'Author ' || i FROM n;";

pub(crate) fn run(options: &Options) -> Result<()> {
    tools::require(&["puma"])?;
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    let file = folder.path().join("books.sqlite3");
    rusqlite::Connection::open(&file)?.execute_batch(BOOKS)?;

    let guest = fs::read(tools::build("benches/guests/books")?)?;
    let wrack = |isolation: &str| {
        let database = format!("[databases.main]\nurl = 'sqlite://{}'", file.display());
        Server::wrack_unchecked(
            &guest,
            &format!("isolation = '{isolation}'\ndatabases = 'main'\n{database}"),
        )
    };
    let servers = [
        ("Wrack, reuse", wrack("reuse")?),
        ("Wrack, instance per request", wrack("request")?),
        ("Puma, Rack and Sequel", puma("rack.ru", &file)?),
        ("Puma, Sinatra and Sequel", puma("sinatra.ru", &file)?),
    ];
    let expected = servers[0].1.get(PATH)?;
    for (name, server) in &servers {
        ensure!(
            server.get(PATH)? == expected && expected.contains("book 20"),
            "{name} gives another answer"
        );
    }
    let [reuse, fresh, rack, sinatra] = alternate(&servers, options)?;

    crate::figures(&[
        ("instance per request, against Rack", format!("{:.2}", ratio(&fresh, &rack)), "3"),
        ("reuse, against Rack", format!("{:.2}", ratio(&reuse, &rack)), "8"),
        ("instance per request, against Sinatra", format!("{:.2}", ratio(&fresh, &sinatra)), ""),
        ("reuse, against Sinatra", format!("{:.2}", ratio(&reuse, &sinatra)), ""),
    ]);
    Ok(())
}

fn puma(app: &str, database: &Path) -> Result<Server> {
    let mut puma = Command::new("taskset");
    puma.args(["-c", "0", "sh", "-c", r#"exec puma -e production -q "$0" -b "tcp://$1""#]);
    puma.arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/peers/ruby").join(app));
    Server::spawn(puma.env("BOOKS", database))
}
