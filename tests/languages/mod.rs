//! Apps that were written for other servers: in Ruby, Python and JavaScript, and for Spin and wasmCloud.

mod engine;
mod javascript;
mod python;
mod reuse;
mod spin;
mod spin_manifest;
