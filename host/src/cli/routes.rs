//! `wrack routes`.

use std::io::{self, Write};

use wrack::RouteEntry;

use crate::app::AppPath;

/// List an app's routes, without building anything
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wrack routes examples/hello")]
pub(crate) struct Routes {
    #[command(flatten)]
    app: AppPath,
}

impl Routes {
    pub(crate) fn run(self) -> anyhow::Result<()> {
        let routes = self.app.open()?.host.routes()?;
        Ok(write!(io::stdout(), "{}", table(&routes))?)
    }
}

/// One aligned line for each route: its methods, where it is, and its handlers.
pub(crate) fn table(routes: &[RouteEntry]) -> String {
    if routes.is_empty() {
        return "  (no routes)\n".into();
    }
    let rows: Vec<_> = routes.iter().map(row).collect();
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let (first, second) = (width(0), width(1));
    rows.iter()
        .map(|[methods, place, handlers]| {
            format!("  {methods:first$}  {place:second$}  -> {handlers}\n")
        })
        .collect()
}

fn row(route: &RouteEntry) -> [String; 3] {
    let methods = match &route.methods {
        Some(methods) => methods.iter().map(http::Method::as_str).collect::<Vec<_>>().join(","),
        None => "ANY".into(),
    };
    let host = route.host.as_deref().unwrap_or_default();
    let exact = if route.exact { " (exact)" } else { "" };
    [methods, format!("{host}{}{exact}", route.path), route.handlers.join(", ")]
}
