//! The latest messages, which a client that reconnects may have missed.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::message::Message;

/// When it is full, the kind of channel that has the most in it makes way. So a busy handler does not push out
/// a quiet one's messages. It cannot go by handlers, since a message from another host names none.
#[derive(Default)]
pub(super) struct RecentMessages {
    kinds: BTreeMap<u8, Kind>,
    weight: usize,
    /// No message up to this id was ever here.
    start: u64,
}

#[derive(Default)]
struct Kind {
    messages: VecDeque<Arc<Message>>,
    weight: usize,
    /// The id of the last message that made way.
    floor: u64,
}

/// Channels such as `room:1` and `room:2` are of one kind. So are a few others, by chance.
fn kind_of(channel: &str) -> u8 {
    let words = channel.split(|c: char| !c.is_alphanumeric());
    let mut hash = crc32fast::Hasher::new();
    for word in words.filter(|word| !word.contains(|c: char| c.is_ascii_digit())) {
        hash.update(word.as_bytes());
    }
    hash.finalize() as u8
}

impl RecentMessages {
    /// It will be given every message after this id.
    pub(super) fn starting_after(start: u64) -> Self {
        Self { start, ..Self::default() }
    }

    pub(super) fn add(&mut self, message: Arc<Message>, limit: usize) {
        let kind = self.kinds.entry(kind_of(&message.channel)).or_default();
        kind.weight += message.weight();
        self.weight += message.weight();
        kind.messages.push_back(message);
        while self.weight > limit
            && let Some(heaviest) = self.kinds.values_mut().max_by_key(|kind| kind.weight)
            && let Some(oldest) = heaviest.messages.pop_front()
        {
            heaviest.weight -= oldest.weight();
            heaviest.floor = oldest.id;
            self.weight -= oldest.weight();
        }
    }

    /// The id after which every message of these channels is kept.
    pub(super) fn floor(&self, channels: &[String]) -> u64 {
        let kinds = channels.iter().filter_map(|channel| self.kinds.get(&kind_of(channel)));
        kinds.map(|kind| kind.floor).fold(self.start, u64::max)
    }

    /// The messages of these channels after an id, in order.
    pub(super) fn after(&self, id: u64, channels: &[String]) -> VecDeque<Arc<Message>> {
        let kinds = channels
            .iter()
            .filter_map(|channel| Some((channel, self.kinds.get(&kind_of(channel))?)));
        let newer = kinds.flat_map(|(channel, Kind { messages, .. })| {
            let newer = messages.range(messages.partition_point(|message| message.id <= id)..);
            newer.filter(move |message| message.channel == *channel)
        });
        let mut found: Vec<_> = newer.cloned().collect();
        found.sort_by_key(|message| message.id);
        found.into()
    }
}
