//! The SDK as its users see it, through the native test client.

mod bodies;
mod errors;
mod params;
mod paths;
mod resources;
mod responses;
mod routing;
mod rows;

use proptest::test_runner::{Config, RngSeed};
use wrack_sdk::prelude::*;
use wrack_sdk::test::Client;

/// Settings that make a property test quick and the same on every run.
fn seeded() -> Config {
    Config {
        cases: 500,
        rng_seed: RngSeed::Fixed(9292),
        failure_persistence: None,
        ..Config::default()
    }
}

/// Answers with the params as JSON.
fn mirror() -> Client<'static> {
    Client::new(|r: &Request| r.params().cloned().map(Json))
}
