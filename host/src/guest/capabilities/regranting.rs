//! Checks recorded calls against another version's grants.
//!
//! A call that is answered from a recording never reaches the code that would refuse it.

use super::Grants;
use super::channels::is_granted as is_channel_granted;
use super::outbound::is_allowed;
use crate::diagnostics::recording::{Effect, Player, RecordedCall};
use crate::store::database::Access;

impl Grants {
    /// The first call that a player has answered with a success, and that these grants would have refused.
    pub(crate) fn first_refusal<'a>(&self, player: &'a Player) -> Option<&'a RecordedCall> {
        let has_succeeded = |call: &RecordedCall| {
            call.answer.as_ref().is_some_and(|answer| answer.get("ok").is_some())
        };
        player.used_calls().into_iter().find(|call| has_succeeded(call) && !self.allow(call))
    }

    /// An interface with no grant at all is refused at the deploy, so only names need checking.
    fn allow(&self, call: &RecordedCall) -> bool {
        let first = &call.arguments[0];
        let name = first.as_str().unwrap_or_default();
        match call.call.split_once('.').unwrap_or_default() {
            ("sql", function) => self.databases.get(name).is_some_and(|&access| {
                access != Access::Read || function != "query" || call.effect != Effect::Write
            }),
            ("kv", _) if first.is_null() => self.kv,
            ("kv", _) => self.shared_kv.contains(name),
            ("functions", _) => self.functions.contains(name),
            ("channels", "publish") => is_channel_granted(self, name),
            ("channels", _) => (first.as_array().into_iter().flatten())
                .all(|channel| is_channel_granted(self, channel.as_str().unwrap_or_default())),
            ("http", _) => is_allowed(self, call.arguments[1].as_str().unwrap_or_default()),
            _ => true,
        }
    }
}
