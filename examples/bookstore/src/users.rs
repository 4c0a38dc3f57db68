//! `/admin/users`: the shop's customers.

use serde::{Deserialize, Serialize};
use wrack_sdk::prelude::*;

use crate::PER_PAGE;

#[derive(Deserialize, Serialize)]
pub(crate) struct User {
    id: i64,
    name: String,
    email: String,
}

impl Model for User {
    const TABLE: &str = "users";
}

#[derive(Deserialize, Serialize)]
struct Draft {
    name: String,
    email: String,
}

impl Fields for Draft {
    fn check(&self, checks: &mut Checks) {
        checks.text("name", &self.name, 200).text("email", &self.email, 254);
        checks.that("email", self.email.contains('@'), "must be an email address");
    }
}

pub(crate) fn index(r: &Request) -> Result<Records<User>> {
    let (users, pages) = User::select().page(r.page(PER_PAGE)?)?;
    Ok(Records::new(users).with_pages(&pages))
}

pub(crate) fn show(_: &Request, id: i64) -> Result<Record<User>> {
    User::find(id)?.map(Record).or_not_found()
}

pub(crate) fn create(r: &Request) -> Result<Record<User>> {
    let draft: Draft = r.params()?.fill()?;
    User::insert(&Draft { email: draft.email.trim().to_lowercase(), ..draft }).map(Record)
}
