//! Black-box tests: real components, driven through the `wrack` binary and the public API.

#[macro_use]
mod support;

mod commands;
mod grants;
mod isolation;
mod library;
mod limits;
mod manifest;
mod messages;
mod output;
mod refusals;
mod routing;
mod server;
mod statuses;
mod swapping;
