//! Builds an app in an interpreted language: loads it into its interpreter, and keeps that memory as a component.

mod app;
mod build;
mod folders;
mod library;
mod sources;

pub(crate) use self::app::{Language, Script};
pub(super) use self::build::Runner;
pub(super) use self::folders::{lock, made};
pub(super) use self::library::Library;
pub(super) use self::sources::copy_tree;
