//! A JSON API on SQL: books that anyone can edit, and a shop whose admin routes need a token.

mod books;
mod categories;
mod items;
mod orders;
#[cfg(test)]
mod tests;
mod users;

use wrack_sdk::prelude::*;

wrack_sdk::handler!(app);

const PER_PAGE: u32 = 20;

fn app(r: &Request) -> Routing {
    r.resources("books", |all| {
        all.index(books::index)
            .show(books::show)
            .create(books::create)
            .update(books::update)
            .destroy(remove::<books::Book>)
    })?;
    r.resources("categories", |all| all.index(categories::index).show(categories::show))?;
    r.resources("items", |all| all.index(items::index).show(items::show))?;
    r.on("admin", || admin(r))
}

/// The admin routes. The manifest puts `token-auth` in front of them.
fn admin(r: &Request) -> Routing {
    r.context("identity").ok_or_else(|| Error::of(StatusCode::UNAUTHORIZED))?;
    r.resources("categories", |all| {
        all.create(categories::create).destroy(remove::<categories::Category>)
    })?;
    r.resources("items", |all| {
        all.create(items::create).update(items::update).destroy(remove::<items::Item>)
    })?;
    r.resources("users", |all| {
        all.index(users::index)
            .show(users::show)
            .create(users::create)
            .destroy(remove::<users::User>)
            .nested(|r, user| {
                r.resources::<i64, _>("orders", |all| {
                    all.index(move |r| orders::index(r, user))
                        .create(move |r| orders::create(r, user))
                })
            })
    })?;
    r.resources("orders", |all| all.show(orders::show))
}

/// Deletes a row. If another row still refers to it, it stays and the response is a 409.
fn remove<M: Model>(_: &Request, id: i64) -> Result<StatusCode> {
    M::delete(id)?.then_some(StatusCode::NO_CONTENT).or_not_found()
}
