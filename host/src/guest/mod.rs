//! Runs a component: the sandbox that confines it, and the capabilities that it can reach.

pub(crate) mod capabilities;
pub(crate) mod sandbox;
