//! Looks at how a database's times are spelt, before handlers use it.
//!
//! Wrack 0.1.0 wrote a whole second in the [long form](crate::store::database::parity::time), which is not
//! equal to what `CURRENT_TIMESTAMP` writes. Those are spelt again. Times that other programs have
//! spelt are left as they are, since those programs may rely on it.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OptionalExtension};

use crate::store::database::parity::time;
use crate::store::database::parity::time_parameters::Content;

/// A `GLOB` pattern for a time up to its whole seconds.
const SECOND: &str = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9] [0-9][0-9]:[0-9][0-9]:[0-9][0-9]";

const COLUMNS: &str = "SELECT lower(t.name), lower(c.name), c.type, lower(c.dflt_value)
    FROM pragma_table_list t, pragma_table_info(t.name) c WHERE t.schema = 'main' AND t.type = 'table'";

const FOREIGN_KEYS: &str = r#"SELECT lower(t.name), lower(k."from"), lower(k."table"),
        lower(coalesce(k."to", (SELECT name FROM pragma_table_info(k."table") WHERE pk = k.seq + 1), ''))
    FROM pragma_table_list t, pragma_foreign_key_list(t.name) k WHERE t.schema = 'main' AND t.type = 'table'"#;

/// A table with this many rows is read only once, and what was found is kept in `wrack_times`.
const LARGE_TABLE_ROWS: i64 = 100_000;

struct Column {
    name: String,
    default: Option<String>,
}

/// Which spellings a column has.
#[derive(Clone, Copy, Default)]
struct FoundSpellings {
    standard: bool,
    /// A whole second in the long form.
    long: bool,
    other: bool,
}

/// Surveys every column of times, and returns the content of those that are not simply in the standard
/// spelling. With `may_write`, it also rewrites whole seconds that are in the long form.
pub(super) fn run(
    connection: &Connection,
    may_write: bool,
) -> rusqlite::Result<BTreeMap<(String, String), Content>> {
    let mut contents = BTreeMap::new();
    let mut tables = time_columns(connection)?;
    for (table, name) in tied_to_text(connection, &tables)? {
        tables.entry(table.clone()).or_default().retain(|column| column.name != name);
        contents.insert((table, name), Content::TiedToText);
    }
    for (table, columns) in tables.into_iter().filter(|(_, columns)| !columns.is_empty()) {
        let found = match remembered(connection, &table, &columns)? {
            Some(found) => found,
            None => survey_table(connection, &table, &columns, may_write)?,
        };
        for (column, found) in columns.into_iter().zip(found) {
            let default = column.default.as_deref().map(is_standard_default);
            let has_standard = found.standard || default == Some(true);
            let content = match (has_standard, found.long, found.other || default == Some(false)) {
                (true, false, false) => continue,
                (false, false, false) => Content::Nothing,
                (false, false, true) => Content::OtherSpellings,
                _ => Content::Mixed,
            };
            contents.insert((table.clone(), column.name), content);
        }
    }
    Ok(contents)
}

fn time_columns(connection: &Connection) -> rusqlite::Result<BTreeMap<String, Vec<Column>>> {
    let mut tables = BTreeMap::<_, Vec<_>>::new();
    let mut statement = connection.prepare(COLUMNS)?;
    let mut rows = statement.query([])?;
    while let Some(row) = rows.next()? {
        if time::is_declared(&row.get::<_, String>(2)?) {
            let default = row.get::<_, Option<String>>(3)?.filter(|sql| sql != "null");
            tables.entry(row.get(0)?).or_default().push(Column { name: row.get(1)?, default });
        }
    }
    Ok(tables)
}

/// The columns of times that a foreign key ties to a column of another type, by way of any others.
fn tied_to_text(
    connection: &Connection,
    times: &BTreeMap<String, Vec<Column>>,
) -> rusqlite::Result<BTreeSet<(String, String)>> {
    let mut statement = connection.prepare(FOREIGN_KEYS)?;
    let keys = statement
        .query_map([], |row| Ok([(row.get(0)?, row.get(1)?), (row.get(2)?, row.get(3)?)]))?;
    let keys: Vec<[(String, String); 2]> = keys.collect::<Result<_, _>>()?;
    let is_time = |(table, name): &(String, String)| {
        times.get(table).is_some_and(|columns| columns.iter().any(|column| column.name == *name))
    };
    let mut tied = BTreeSet::new();
    loop {
        let is_free = |end: &(String, String)| is_time(end) && !tied.contains(end);
        let mut ends = keys.iter().flat_map(|[child, parent]| [(child, parent), (parent, child)]);
        let Some((column, _)) = ends.find(|(one, other)| is_free(one) && !is_free(other)) else {
            return Ok(tied);
        };
        tied.insert(column.clone());
    }
}

fn is_standard_default(sql: &str) -> bool {
    sql == "current_timestamp"
        || (sql.starts_with("datetime(") && !sql.contains("subsec"))
        || time::is_standard(sql.trim_matches('\'').as_bytes())
}

fn survey_table(
    connection: &Connection,
    table: &str,
    columns: &[Column],
    may_write: bool,
) -> rusqlite::Result<Vec<FoundSpellings>> {
    let (rows, mut found) = scan(connection, table, columns)?;
    if !may_write {
        return Ok(found);
    }
    if found.iter().any(|found| found.long) {
        match spell_again(connection, table, columns) {
            Ok(count) => tracing::info!("gave the times in {count} rows of {table} one spelling"),
            Err(cause) => {
                tracing::warn!("cannot give the times in {table} one spelling: {cause}");
                return Ok(found);
            }
        }
        found = scan(connection, table, columns)?.1;
    }
    if rows >= LARGE_TABLE_ROWS
        && let Err(cause) = remember(connection, table, columns, &found)
    {
        tracing::debug!("the times in {table} will be read again at the next start: {cause}");
    }
    Ok(found)
}

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

fn is_long(column: &str) -> String {
    format!("{column} GLOB '{SECOND}.000000Z'")
}

/// Reads a whole table. Returns its number of rows, and the spellings in each of `columns`.
fn scan(
    connection: &Connection,
    table: &str,
    columns: &[Column],
) -> rusqlite::Result<(i64, Vec<FoundSpellings>)> {
    let kinds_of = |column: &Column| {
        let name = quoted(&column.name);
        format!(
            "group_concat(DISTINCT CASE WHEN typeof({name}) <> 'text' THEN NULL WHEN {} THEN 'long'
                WHEN {name} GLOB '{SECOND}' OR {name} GLOB '{SECOND}.??????Z' THEN 'standard'
                ELSE 'other' END)",
            is_long(&name)
        )
    };
    let kinds = Vec::from_iter(columns.iter().map(kinds_of)).join(", ");
    connection.query_row(&format!("SELECT count(*), {kinds} FROM {}", quoted(table)), [], |row| {
        let found = |index| {
            let kinds = row.get::<_, Option<String>>(index)?.unwrap_or_default();
            let [standard, long, other] =
                ["standard", "long", "other"].map(|kind| kinds.contains(kind));
            Ok(FoundSpellings { standard, long, other })
        };
        Ok((row.get(0)?, (1..=columns.len()).map(found).collect::<rusqlite::Result<_>>()?))
    })
}

/// Rewrites whole seconds from the long form to the standard one. The instants stay the same, so triggers
/// and foreign keys are turned off meanwhile. A row is left as it is if the change would put the same value
/// in a unique column twice.
fn spell_again(
    connection: &Connection,
    table: &str,
    columns: &[Column],
) -> rusqlite::Result<usize> {
    let names = columns.iter().map(|column| quoted(&column.name));
    let (changes, conditions): (Vec<_>, Vec<_>) = names
        .map(|name| {
            let condition = is_long(&name);
            (format!("{name} = iif({condition}, substr({name}, 1, 19), {name})"), condition)
        })
        .unzip();
    let sql = format!(
        "UPDATE OR IGNORE {} SET {} WHERE {}",
        quoted(table),
        changes.join(", "),
        conditions.join(" OR ")
    );
    let enable = |on| {
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_TRIGGER, on)?;
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_FKEY, on)
    };
    let outcome = enable(false).and_then(|_| connection.execute(&sql, []));
    enable(true).and(outcome)
}

fn remembered(
    connection: &Connection,
    table: &str,
    columns: &[Column],
) -> rusqlite::Result<Option<Vec<FoundSpellings>>> {
    let sql = "SELECT has_standard, has_long, has_other FROM wrack_times
        WHERE table_name = ? AND column_name = ?";
    let Ok(mut statement) = connection.prepare(sql) else { return Ok(None) };
    let found = |column: &Column| {
        let row = statement.query_row((table, &column.name), |row| {
            Ok(FoundSpellings { standard: row.get(0)?, long: row.get(1)?, other: row.get(2)? })
        });
        row.optional()
    };
    columns.iter().map(found).collect()
}

fn remember(
    connection: &Connection,
    table: &str,
    columns: &[Column],
    found: &[FoundSpellings],
) -> rusqlite::Result<()> {
    connection.execute_batch(
        "CREATE TABLE IF NOT EXISTS wrack_times (table_name, column_name,
            has_standard, has_long, has_other, PRIMARY KEY (table_name, column_name))",
    )?;
    for (column, found) in columns.iter().zip(found) {
        let row = (table, &column.name, found.standard, found.long, found.other);
        connection.execute("REPLACE INTO wrack_times VALUES (?, ?, ?, ?, ?)", row)?;
    }
    Ok(())
}
