//! Logging in and out. The blog has one author, whose password the manifest grants.

use std::time::Duration;

use askama::Template;
use blog::Layout;
use subtle::ConstantTimeEq;
use wrack_sdk::prelude::*;

const ATTEMPTS: kv::Store = kv::own().expiring(Duration::from_secs(60));
const MAX_ATTEMPTS: i64 = 5;

#[derive(Template)]
#[template(path = "login.html")]
pub(crate) struct Form {
    layout: Layout,
    errors: FieldErrors,
}

pub(crate) fn new(_: &Request) -> Result<View<Form>> {
    Ok(View(Form { layout: Layout::load()?, errors: FieldErrors::default() }))
}

pub(crate) fn create(r: &Request) -> Result<Response> {
    if let Err(error) = check(r) {
        let form = Form { errors: error.into_fields()?, layout: Layout::load()? };
        return Ok(View(form).with_status(StatusCode::UNPROCESSABLE_ENTITY).into_response(r));
    }
    session::log_in("author", true)?;
    Ok(crate::done("You are logged in.").into_response(r))
}

pub(crate) fn destroy(_: &Request) -> Result<Redirect> {
    session::destroy()?;
    session::flash("notice", "You are logged out.")?;
    Ok(Redirect::to("/"))
}

fn check(r: &Request) -> Result<()> {
    let client = r.context("client-ip").unwrap_or("unknown");
    if ATTEMPTS.increment(client, 1)? > MAX_ATTEMPTS {
        return Err(Error::invalid("password", "has been wrong too often; wait a minute"));
    }
    let sent: NonEmpty = r.params()?.require("password")?;
    let password =
        wrack_sdk::variable("PASSWORD").ok_or_else(|| Error::internal("PASSWORD is not set"))?;
    let is_correct = bool::from(sent.as_bytes().ct_eq(password.as_bytes()));
    if !is_correct {
        return Err(Error::invalid("password", "is wrong"));
    }
    ATTEMPTS.delete(client)?;
    Ok(())
}
