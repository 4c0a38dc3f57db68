//! The blog as its author sees it, and the promotions that it sends in the background.

mod articles;
mod login;
mod promotion;
#[cfg(test)]
mod tests;

use blog::{Comment, Layout, maintenance};
use wrack_sdk::prelude::*;

wrack_sdk::handler!(admin);

fn admin(r: &Request) -> Routing {
    r.scheduled("tasks/promote", promotion::of_newest)?;
    r.job("jobs/promote", promotion::of_article)?;
    r.resource("session", |one| one.new(login::new).create(login::create).destroy(login::destroy))?;
    if !Layout::is_author()? {
        return Err(Redirect::to(path!("session", "new")).into());
    }

    r.root(|| articles::index(r))?;
    r.resources("articles", |all| {
        all.new(articles::new)
            .create(articles::create)
            .edit(articles::edit)
            .update(articles::update)
            .destroy(articles::destroy)
            .nested(|r, id| r.post("promotion", || promotion::create(id)))
    })?;
    r.post("maintenance", || {
        let seconds = r.params()?.require("seconds")?;
        maintenance::announce(seconds)?;
        done(if seconds == 0 {
            "The maintenance is called off."
        } else {
            "Everyone here can see the countdown."
        })
    })?;
    r.delete("comments", |id: i64| {
        Comment::delete(id)?;
        done("The comment is deleted.")
    })
}

/// Redirects to the list of articles, with a flash message.
fn done(message: &str) -> Result<Redirect> {
    session::flash("notice", message)?;
    Ok(Redirect::to(path!()))
}
