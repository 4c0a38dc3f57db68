//! Changes to a running host, which must hurt no request.

mod candidates;
mod order;
mod process;

use crate::support::App;

pub(crate) const RENAME: &str = "ALTER TABLE notes RENAME COLUMN text TO body;";

/// Has the keeper run the query that it is configured with: `[{"query_from":"QUERY"}]`.
pub(crate) const READING: &str = "/do?%5B%7B%22query_from%22%3A%22QUERY%22%7D%5D";

/// Makes a keeper's app one whose code reads this column of the notes, when it is asked for [`READING`].
pub(crate) fn reading(app: App, column: &str) -> App {
    let manifest = std::fs::read_to_string(app.path("wrack.toml")).unwrap();
    let lines = manifest.lines().filter(|line| !line.starts_with("env.QUERY"));
    let query = format!("[handlers.app]\nenv.QUERY = 'SELECT {column} FROM notes'");
    app.with("wrack.toml", Vec::from_iter(lines).join("\n").replace("[handlers.app]", &query))
}
