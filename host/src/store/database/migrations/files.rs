//! The files of a migrations folder, such as `003_add_tags.down.postgres.sql`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use crate::Error;
use crate::store::database::Dialect;

/// One migration's files for one dialect.
pub(super) struct Files {
    pub(super) name: String,
    pub(super) up: PathBuf,
    pub(super) down: Option<PathBuf>,
}

#[derive(Debug, PartialEq)]
struct FileName<'a> {
    number: i64,
    name: &'a str,
    is_down: bool,
    dialect: Option<Dialect>,
}

/// The migrations by number. Files that do not end in `.sql` are left alone.
pub(super) fn list(folder: &Path, dialect: Dialect) -> Result<BTreeMap<i64, Files>, Error> {
    let entries = folder.read_dir().and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let mut paths: Vec<_> =
        entries.map_err(Error::reading(folder))?.iter().map(std::fs::DirEntry::path).collect();
    paths.sort();

    let mut names = BTreeMap::new();
    let mut found = BTreeMap::new();
    for path in &paths {
        let refuse = |problem| Err(Error::Script { path: path.clone(), line: None, problem });
        let file = path.file_name().unwrap_or_default().to_string_lossy();
        let Some(stem) = sql_stem(&file) else { continue };
        let Some(FileName { number, name, is_down, dialect }) = parse(stem) else {
            return refuse(
                "name a migration like 001_create_books.up.sql or 001_create_books.down.postgres.sql"
                    .into(),
            );
        };
        let (first_name, first) = names.entry(number).or_insert((name.to_owned(), path));
        let duplicate = found.insert((number, is_down, dialect.map(Dialect::name)), path);
        if let Some(other) = duplicate.or((first_name != name).then_some(*first)) {
            return refuse(format!("it has the same number as {}", other.display()));
        }
    }

    let choose = |number, is_down| {
        let path = |dialect| found.get(&(number, is_down, dialect)).copied().cloned();
        path(Some(dialect.name())).or_else(|| path(None))
    };
    let files = names.into_iter().map(|(number, (name, any))| match choose(number, false) {
        Some(up) => Ok((number, Files { name, up, down: choose(number, true) })),
        None => Err(Error::Script {
            path: any.clone(),
            line: None,
            problem: format!(
                "this migration has no `up` file for {}; add one, which may be empty",
                dialect.name()
            ),
        }),
    });
    files.collect()
}

/// The file beside `path` that is for this dialect alone, or else `path` itself.
pub(super) fn for_dialect(path: PathBuf, dialect: Dialect) -> PathBuf {
    let specific = path.with_extension(format!("{}.sql", dialect.name()));
    if specific.exists() { specific } else { path }
}

/// The name without `.sql`, if this is a SQL file. Hidden files are skipped, since editors and file
/// managers create them.
fn sql_stem(file: &str) -> Option<&str> {
    let (stem, extension) = file.rsplit_once('.')?;
    (extension.eq_ignore_ascii_case("sql") && !file.starts_with('.')).then_some(stem)
}

fn parse(stem: &str) -> Option<FileName<'_>> {
    let mut parts = stem.split('.');
    let first = parts.next()?;
    let name = first.trim_start_matches(|c: char| c.is_ascii_digit());
    let number = first[..first.len() - name.len()].parse().ok()?;
    let mut is_down = None;
    let mut dialect = None;
    for tag in parts {
        let is_repeated = match &*tag.to_ascii_lowercase() {
            "up" => is_down.replace(false).is_some(),
            "down" => is_down.replace(true).is_some(),
            "sqlite" | "sqlite3" => dialect.replace(Dialect::Sqlite).is_some(),
            "postgres" | "postgresql" => dialect.replace(Dialect::Postgres).is_some(),
            _ => return None,
        };
        if is_repeated {
            return None;
        }
    }
    let name = name.trim_start_matches(['_', '-', ' ']);
    Some(FileName { number, name, is_down: is_down == Some(true), dialect })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_name_with_no_number_or_an_unknown_tag_is_refused() {
        for stem in ["books", "1_a.dwon", "1_a.up.down", "1_a.mysql", "99999999999999999999_a"] {
            assert_eq!(parse(stem), None, "{stem}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn tags_count_in_any_order_and_case(
            number in 0..i64::MAX,
            name in "[a-z][a-z_0-9]{0,8}",
            tags in Just(vec!["DOWN", "postgres"]).prop_shuffle(),
        ) {
            let stem = format!("{number:03}_{name}.{}", tags.join("."));
            let expected = FileName { number, name: &name, is_down: true, dialect: Some(Dialect::Postgres) };
            prop_assert_eq!(parse(&stem), Some(expected));
        }
    }
}
