//! What a key-value store is called.

use std::fmt::{self, Display};

/// The name of a key-value store. It displays as an operator writes it: `blog`, `shared:settings`,
/// or for an app's, `shop/cart` or `shop/shared:settings`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum StoreName {
    /// A handler's own store, by the handler's name, which has no colon.
    Own(String),
    Shared(String),
    /// One of those, within the app of this name.
    OfApp(String, Box<StoreName>),
}

impl StoreName {
    pub(crate) fn parse(text: &str) -> Self {
        match (text.strip_prefix("shared:"), text.split_once('/')) {
            (Some(name), _) => Self::Shared(name.into()),
            (_, Some((app, name))) => Self::within_app(name).of(Some(app)),
            _ => Self::Own(text.into()),
        }
    }

    fn within_app(text: &str) -> Self {
        let own = || Self::Own(text.strip_prefix("handler:").unwrap_or(text).into());
        text.strip_prefix("shared:").map_or_else(own, |name| Self::Shared(name.into()))
    }

    /// The store of this name in an app, or else the host's.
    pub(crate) fn of(self, app: Option<&str>) -> Self {
        match app {
            Some(app) => Self::OfApp(app.into(), Box::new(self)),
            None => self,
        }
    }

    pub(crate) fn app(&self) -> Option<&str> {
        if let Self::OfApp(app, _) = self { Some(app) } else { None }
    }

    /// The name as it is written in the database's `store` column.
    pub(crate) fn stored(&self) -> String {
        match self {
            Self::Own(handler) => format!("handler:{handler}"),
            Self::Shared(_) => self.to_string(),
            Self::OfApp(app, name) => format!("app:{app}/{}", name.stored()),
        }
    }

    pub(crate) fn from_stored(stored: &str) -> Self {
        Self::parse(
            stored.strip_prefix("handler:").or(stored.strip_prefix("app:")).unwrap_or(stored),
        )
    }
}

impl Display for StoreName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Own(handler) => f.write_str(handler),
            Self::Shared(name) => write!(f, "shared:{name}"),
            Self::OfApp(app, name) => write!(f, "{app}/{name}"),
        }
    }
}
