//! The blog as visitors see it.

mod articles;
mod comments;
mod live;
#[cfg(test)]
mod tests;

use askama::Template;
use blog::Layout;
use wrack_sdk::prelude::*;

wrack_sdk::handler!(site);

#[derive(Template)]
#[template(path = "missing.html")]
struct Missing {
    layout: Layout,
}

fn site(r: &Request) -> Response {
    let response = routes(r).into_response(r);
    if response.status() != StatusCode::NOT_FOUND {
        return response;
    }
    let page =
        || Layout::load().map(|layout| View(Missing { layout }).with_status(StatusCode::NOT_FOUND));
    Formats::new().html(page).format(Format::JSON, || response).into_response(r)
}

fn routes(r: &Request) -> Routing {
    r.root(|| articles::index(r))?;
    r.get("live", || live::subscribe(r))?;
    r.resources("articles", |all| {
        all.index(articles::index)
            .show(articles::show)
            .nested(|r, slug| r.post("comments", || comments::create(r, slug)))
    })
}
