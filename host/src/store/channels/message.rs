//! One message, written once in the form that each kind of connection needs.

use std::fmt::Write;

use bytes::Bytes;

/// What a message costs besides its text, so that empty ones are bounded too.
const OVERHEAD: usize = 128;

/// A message that has been checked, and has no id yet.
pub(crate) struct DraftMessage {
    pub(crate) channel: String,
    pub(crate) event: Option<String>,
    pub(crate) data: String,
}

impl DraftMessage {
    pub(super) fn check(&self, max_message: usize) -> Result<(), String> {
        check_channel(&self.channel)?;
        let is_name =
            |name: &String| (1..=64).contains(&name.len()) && !name.contains(char::is_control);
        if !self.event.as_ref().is_none_or(is_name) {
            return Err("an event's name has from 1 to 64 bytes, and no control character".into());
        }
        if self.data.len() > max_message {
            return Err(format!("the message is over {max_message} bytes (`max_message`)"));
        }
        Ok(())
    }
}

pub(crate) fn check_channel(name: &str) -> Result<(), String> {
    if (1..=256).contains(&name.len()) && !name.contains(char::is_control) {
        return Ok(());
    }
    Err("a channel's name has from 1 to 256 bytes, and no control character".into())
}

/// A published message, which all of its subscribers share.
pub(crate) struct Message {
    pub(crate) id: u64,
    pub(super) channel: String,
    /// The text as UTF-8, for a WebSocket.
    pub(crate) data: Bytes,
    pub(crate) event_frame: Bytes,
}

impl Message {
    pub(super) fn new(id: u64, DraftMessage { channel, event, data }: DraftMessage) -> Self {
        let event_frame = event_frame(Some(id), event.as_deref(), &data).into();
        Self { id, channel, data: data.into(), event_frame }
    }

    /// The bytes that the message counts for against `max_backlog` and `replay`.
    pub(super) fn weight(&self) -> usize {
        OVERHEAD + self.channel.len() + self.event_frame.len()
    }
}

/// A server-sent event. Each line of `data` is marked as such, so that none can be read as a field.
pub(crate) fn event_frame(id: Option<u64>, event: Option<&str>, data: &str) -> String {
    let mut frame = id.map(|id| format!("id: {id}\n")).unwrap_or_default();
    let mut write_field = |field: &str, text: &str| {
        let _ = writeln!(frame, "{field}: {text}");
    };
    if let Some(name) = event {
        write_field("event", name);
    }
    for line in data.split("\r\n").flat_map(|line| line.split(['\r', '\n'])) {
        write_field("data", line);
    }
    frame + "\n"
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn data_stays_data(data in r"(\r|\n|id: 7|event: x| |é){0,8}") {
            let frame = event_frame(None, None, &data);
            let lines = frame.strip_suffix("\n\n").unwrap().split(['\r', '\n']);
            let read: Option<Vec<_>> = lines.map(|line| line.strip_prefix("data: ")).collect();
            prop_assert_eq!(read.unwrap().join("\n"), data.replace("\r\n", "\n").replace('\r', "\n"));
        }
    }
}
