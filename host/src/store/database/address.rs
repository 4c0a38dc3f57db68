//! What a database's URL points at.

use std::path::Path;
use std::sync::Arc;

use super::driver::Driver;
use crate::limits::disk::Disk;
use crate::limits::storage::Storage;

/// A parsed database URL.
pub(super) enum Address {
    /// The database's file, or `None` for an in-memory database.
    #[cfg(feature = "sqlite")]
    Sqlite(Option<std::path::PathBuf>),
    #[cfg(feature = "postgres")]
    Postgres(Box<super::postgres::Server>),
}

#[cfg_attr(not(feature = "sqlite"), allow(unused_variables, clippy::needless_pass_by_value))]
impl Address {
    pub(super) fn parse(url: &str, folder: &Path) -> Result<Self, String> {
        let (scheme, rest) = split(url);
        let lacking = |feature| Err(format!("Wrack was built without its `{feature}` feature"));
        match &*scheme {
            #[cfg(feature = "sqlite")]
            "sqlite" | "sqlite3" => match rest {
                ":memory:" => Ok(Self::Sqlite(None)),
                "" => Err("the URL names no file; write it as sqlite://db/app.sqlite3".into()),
                _ if rest.contains('?') => Err("a SQLite URL takes no options after `?`".into()),
                path => Ok(Self::Sqlite(Some(folder.join(path)))),
            },
            #[cfg(feature = "postgres")]
            "postgres" | "postgresql" => {
                super::postgres::Server::parse(rest, folder).map(Box::new).map(Self::Postgres)
            }
            scheme if scheme.starts_with("sqlite") && !cfg!(feature = "sqlite") => {
                lacking("sqlite")
            }
            scheme if scheme.starts_with("postgres") && !cfg!(feature = "postgres") => {
                lacking("postgres")
            }
            _ => Err("the URL must start with sqlite:// or postgres://".into()),
        }
    }

    /// Creates the driver for this address. No connection is opened until one is needed.
    pub(super) fn driver(
        self,
        connections: usize,
        disk: Option<Arc<Disk>>,
        app_storage: Option<Arc<Storage>>,
    ) -> Box<dyn Driver> {
        match self {
            #[cfg(feature = "sqlite")]
            Self::Sqlite(file) => {
                Box::new(super::sqlite::Sqlite::new(file, connections, disk, app_storage))
            }
            #[cfg(feature = "postgres")]
            Self::Postgres(server) => {
                Box::new(super::postgres::Postgres::new(*server, connections))
            }
        }
    }
}

/// A URL's scheme in lower case, and what follows its `:` or `://`.
fn split(url: &str) -> (String, &str) {
    let (scheme, rest) = url.trim().split_once(':').unwrap_or_default();
    (scheme.to_ascii_lowercase(), rest.strip_prefix("//").unwrap_or(rest))
}

/// The path in the URL of a SQLite database that has a file.
pub(super) fn sqlite_file(url: &str) -> Option<&str> {
    let (scheme, rest) = split(url);
    (scheme.starts_with("sqlite") && rest != ":memory:").then_some(rest)
}

/// Removes the login and the options from a URL, so that it can be shown. When in doubt this hides too
/// much, because the URLs that appear in errors are most often malformed ones.
pub(super) fn without_secrets(url: &str) -> String {
    let url = url.trim();
    if url.starts_with("sqlite") {
        return url.into();
    }
    let Some((scheme, rest)) = url.split_once("://") else { return "(not a URL)".into() };
    let rest = rest.split_once("password=").map_or(rest, |(before, _)| before);
    let place = rest.rsplit('@').next().unwrap_or_default();
    format!("{scheme}://{}", place.split('?').next().unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_password_is_never_shown(password in "[@:/?#&%]{0,3}SECRET[@:/?#&%]{0,3}SECRET") {
            for url in [
                format!("postgres://me:{password}@db/app?sslmode=require"),
                format!("postgres://me@db/app?password={password}"),
                format!("host=db password={}", password.replace("://", "")),
            ] {
                let problem = Address::parse(&url, Path::new("")).err().unwrap_or_default();
                let shown = without_secrets(&url) + &problem;
                prop_assert!(!shown.contains("SECRET"), "{shown}");
            }
        }
    }
}
