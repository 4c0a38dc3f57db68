//! Apps that were written for other servers: in Ruby, Python and JavaScript, and for Spin and wasmCloud.

mod engine;
mod reuse;
mod spin;
mod spin_manifest;
