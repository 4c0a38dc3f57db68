//! The countdown to maintenance, which the admin starts and the site shows.

use std::time::Duration;

use wrack_sdk::prelude::*;

/// The channel on which each message is the seconds that are left. Zero calls it off.
pub const CHANNEL: &str = "maintenance";

const STORE: kv::Store = kv::shared("blog");

/// Announces the countdown to connected visitors, and stores its end for those who connect later.
pub fn announce(seconds: u32) -> Result<()> {
    let start = wrack_sdk::now().as_second() + i64::from(seconds);
    STORE.expiring(Duration::from_secs(seconds.into())).set("maintenance", start)?;
    channels::publish(CHANNEL, &seconds.to_string())
}

/// The seconds until maintenance starts, or zero if none is planned.
pub fn seconds_left() -> Result<i64> {
    Ok(STORE.get("maintenance")?.map_or(0, |start: i64| start - wrack_sdk::now().as_second()))
}
