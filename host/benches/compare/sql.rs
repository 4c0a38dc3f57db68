//! Twenty rows from SQLite as JSON, from Wrack and from Puma with Sequel.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};
use tempfile::TempDir;

use crate::rounds::{alternate, ratio};
use crate::server::{PATH, Server};
use crate::{Options, tools};

const BOOKS: &str = "PRAGMA journal_mode = WAL;
    CREATE TABLE books (id INTEGER PRIMARY KEY, title TEXT NOT NULL, author TEXT NOT NULL);
    WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1000)
    INSERT INTO books SELECT i, 'The title of book ' || i, 'Author ' || i FROM n;";

/// A database of books, and the guest that lists some.
pub(crate) struct Books {
    file: PathBuf,
    guest: Vec<u8>,
    _folder: TempDir,
}

impl Books {
    pub(crate) fn new() -> Result<Self> {
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
        let file = folder.path().join("books.sqlite3");
        rusqlite::Connection::open(&file)?.execute_batch(BOOKS)?;
        let guest = fs::read(tools::build("benches/guests/books")?)?;
        Ok(Self { file, guest, _folder: folder })
    }

    pub(crate) fn wrack(&self, isolation: &str) -> Result<Server> {
        let database = format!("[databases.main]\nurl = 'sqlite://{}'", self.file.display());
        let settings = format!("isolation = '{isolation}'\ndatabases = 'main'\n{database}");
        Server::wrack_unchecked(&self.guest, &settings)
    }
}

pub(crate) fn run(options: &Options) -> Result<()> {
    tools::require(&["puma"])?;
    let books = Books::new()?;
    let servers = [
        ("Wrack, reuse", books.wrack("reuse")?),
        ("Wrack, instance per request", books.wrack("request")?),
        ("Puma, Rack and Sequel", puma("rack.ru", &books.file)?),
        ("Puma, Sinatra and Sequel", puma("sinatra.ru", &books.file)?),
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
