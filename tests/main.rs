//! Black-box tests: real components, driven through the `wrack` binary and the public API.

#[macro_use]
mod support;

mod admin;
mod apps;
mod backup;
mod calls;
mod canaries;
mod changes;
mod commands;
mod data;
mod deploying;
mod dev;
mod durability;
mod examples;
mod failures;
mod fleet;
mod grants;
mod help;
mod isolation;
mod jobs;
mod languages;
mod layers;
mod library;
mod limits;
mod live;
mod logging;
mod manifest;
mod messages;
mod middleware;
mod output;
mod overload;
mod production;
mod protocol;
mod refusals;
mod released;
mod reloading;
mod routing;
mod sdk;
mod server;
mod shadows;
mod statuses;
mod streaming;
mod swapping;
mod upgrading;
