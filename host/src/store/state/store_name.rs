//! What a key-value store is called.

use std::fmt::{self, Display};

/// The name of a key-value store. It displays as an operator writes it: `blog`, or `shared:settings`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum StoreName {
    /// A handler's own store, by the handler's name, which has no colon.
    Own(String),
    Shared(String),
}

impl StoreName {
    pub(crate) fn parse(text: &str) -> Self {
        match text.strip_prefix("shared:") {
            Some(name) => Self::Shared(name.into()),
            None => Self::Own(text.into()),
        }
    }

    /// The name as it is written in the database's `store` column.
    pub(crate) fn stored(&self) -> String {
        match self {
            Self::Own(handler) => format!("handler:{handler}"),
            Self::Shared(_) => self.to_string(),
        }
    }

    pub(crate) fn from_stored(stored: &str) -> Self {
        Self::parse(stored.strip_prefix("handler:").unwrap_or(stored))
    }
}

impl Display for StoreName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Own(handler) => f.write_str(handler),
            Self::Shared(name) => write!(f, "shared:{name}"),
        }
    }
}
