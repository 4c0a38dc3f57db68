//! Carries channels' messages between the hosts that share a store.

use std::time::Duration;

use super::{StateDatabase, columns, malformed, millis, now};
use crate::store::channels::DraftMessage;
use crate::store::database::{Fault, Value};

/// The lock on the one row of `wrack_last_message` makes ids commit in their order, so that a
/// reader never passes one that is still to come. Ids are microseconds, as on a single host.
const PUBLISH: &str = "WITH next AS (UPDATE wrack_last_message
        SET id = greatest(id + 1, (extract(epoch FROM clock_timestamp()) * 1000000)::bigint) RETURNING id)
    INSERT INTO wrack_messages SELECT id, ?::text, ?::text, ? FROM next RETURNING pg_notify('wrack', 'messages')";

impl StateDatabase {
    /// How long a message is sure to stay in the store.
    pub(crate) const RETENTION: Duration = Duration::from_secs(60);

    pub(crate) async fn publish(
        &self,
        DraftMessage { channel, event, data }: DraftMessage,
    ) -> Result<(), Fault> {
        let parameters =
            vec![Value::Text(channel), event.as_deref().into(), Value::Blob(data.into())];
        self.write(PUBLISH, parameters).await.map(drop)
    }

    /// The next page of messages after `id`, with their ids.
    pub(crate) async fn messages_after(&self, id: u64) -> Result<Vec<(u64, DraftMessage)>, Fault> {
        let sql = "SELECT id, channel, event, data FROM wrack_messages WHERE id > ? ORDER BY id LIMIT 256";
        let message = |row| match columns(row)? {
            [Value::Integer(id), Value::Text(channel), event, Value::Blob(data)] => {
                let event = if let Value::Text(name) = event { Some(name) } else { None };
                let data = String::from_utf8(data).map_err(|_| malformed())?;
                Ok((id.cast_unsigned(), DraftMessage { channel, event, data }))
            }
            _ => Err(malformed()),
        };
        self.read(sql, vec![id.cast_signed().into()]).await?.into_iter().map(message).collect()
    }
}

/// The id up to which messages may be deleted. It lies twice the retention back, which allows for
/// hosts' clocks that differ.
pub(super) fn oldest_kept() -> i64 {
    (now() - 2 * millis(StateDatabase::RETENTION)) * 1000
}
