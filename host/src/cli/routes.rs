//! `wrack routes`, and the table of routes that `serve` and `dev` print too.

use std::io::{self, Write};

use wrack::{Manifest, RouteEntry};

use crate::app::{App, AppPath};
use crate::columns::align;

/// List an app's routes, without building anything
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wrack routes examples/hello")]
pub(crate) struct Routes {
    #[command(flatten)]
    app: AppPath,
}

impl Routes {
    pub(crate) fn run(self) -> anyhow::Result<()> {
        let routes = match self.app.find()? {
            App::Manifest(path) => Manifest::routes_in(path)?,
            app => app.host()?.routes()?,
        };
        Ok(write!(io::stdout(), "{}", table(&routes))?)
    }
}

/// One aligned line for each route: its methods, where it is, its handlers and its middleware.
pub(crate) fn table(routes: &[RouteEntry]) -> String {
    if routes.is_empty() {
        return "  (no routes)\n".into();
    }
    align("  ", &routes.iter().map(row).collect::<Vec<_>>())
}

fn row(route: &RouteEntry) -> [String; 4] {
    let methods = match &route.methods {
        Some(methods) => methods.iter().map(http::Method::as_str).collect::<Vec<_>>().join(","),
        None => "ANY".into(),
    };
    let host = route.host.as_deref().unwrap_or_default();
    let through = if route.middleware.is_empty() {
        String::new()
    } else {
        format!("through {}", route.middleware.join(", "))
    };
    let exact = if route.exact { " (exact)" } else { "" };
    [
        methods,
        format!("{host}{}{exact}", route.path),
        format!("-> {}", route.handlers.join(", ")),
        through,
    ]
}
