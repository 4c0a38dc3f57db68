//! Apps: versions that hold all of a manifest, and are switched as one.
//!
//! A bundle becomes a running version in three steps. It is unpacked and compiled into a `Release`. Its
//! manifest is held to the app's ceilings, which gives a `Blueprint`. Then its middleware and handlers are
//! started as a `RunningApp`. An [`AppSlot`] has the pointer to the ones in service.

mod answer;
mod blueprint;
mod change;
mod configure;
mod deploy;
mod difference;
mod files;
mod home;
mod preparation;
mod running;
mod services;
mod settings;
mod slot;
mod staging;
mod state;
mod usage;
mod visitors;
mod workspace;

pub(crate) use self::configure::PreparedApp;
pub(crate) use self::services::AppServices;
pub(crate) use self::settings::HostSettings;
pub(crate) use self::slot::AppSlot;
