//! Stored sessions. Each change reads the row afresh under a lock, so that none overwrites another.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use wasmtime::component::{ComponentType, Lift, Lower};

use super::{StateDatabase, malformed, now};
use crate::store::database::{Access, Borrower, Fault, Transaction, Value};
use crate::store::state::Namespace;
use crate::store::state::namespace::bounds;
use crate::system::random::{self, Secret};

const MAX_FLASHES: usize = 32;

const COLUMNS: &str = "SELECT handle, content, started, seen, expires FROM wrack_sessions";

/// A hash of a session's id, so that neither the store nor a list of sessions gives away a cookie.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Handle(pub(crate) String);

impl Handle {
    /// Hashes the id with the cookie's name, so that an id from one session middleware is not valid in
    /// another.
    pub(crate) fn of(cookie: &str, id: &Secret) -> Self {
        Self(random::encode(&Sha256::new().chain_update(id).chain_update(cookie).finalize()))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ComponentType, Lift, Lower)]
#[component(record)]
pub(crate) struct Flash {
    pub(crate) kind: String,
    pub(crate) message: String,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Content {
    pub(crate) values: BTreeMap<String, String>,
    pub(crate) flashes: VecDeque<Flash>,
}

impl Content {
    /// Adds a flash message, and drops the oldest if there are too many.
    pub(crate) fn add_flash(&mut self, flash: Flash) {
        self.flashes.push_back(flash);
        if self.flashes.len() > MAX_FLASHES {
            self.flashes.pop_front();
        }
    }
}

/// A stored session. Its times are in milliseconds since 1970.
#[derive(Clone, Debug)]
pub(crate) struct Record {
    pub(crate) handle: Handle,
    pub(crate) content: Content,
    pub(crate) started: i64,
    pub(crate) seen: i64,
    pub(crate) expires: i64,
}

impl Record {
    fn from_row(row: Vec<Value>) -> Result<Self, Fault> {
        use Value::{Integer, Text};
        let Ok([Text(handle), Text(content), Integer(started), Integer(seen), Integer(expires)]) =
            <[Value; 5]>::try_from(row)
        else {
            return Err(malformed());
        };
        let content = serde_json::from_str(&content).map_err(|_| malformed())?;
        let handle = handle.rsplit('/').next().unwrap_or_default().into();
        Ok(Self { handle: Handle(handle), content, started, seen, expires })
    }
}

/// The borrower of connections for sessions. Its name is one that no handler can have.
fn borrower() -> Borrower {
    Borrower { name: "(sessions)".into(), access: Access::Host }
}

/// The parameters that find a session which has not expired. An app's are stored as `APP/HANDLE`.
fn key(namespace: &Namespace, handle: &Handle) -> Vec<Value> {
    // A guest may make up a handle, and one with a slash could name another app's session.
    let handle = if handle.0.contains('/') { "" } else { &handle.0 };
    vec![Value::Text(namespace.qualify(handle)), now().into()]
}

/// Changes to sessions that are kept together or not at all.
pub(crate) struct Edit<'a> {
    data: &'a StateDatabase,
    namespace: &'a Namespace,
    transaction: Transaction,
    /// The bytes of the session that was last taken, which the next one put need not find room for.
    freed: usize,
}

impl Edit<'_> {
    /// Locks a session, removes it and returns it, to be changed and put back. To take several, take
    /// them in sorted order, so that two edits cannot deadlock.
    pub(crate) async fn take(&mut self, handle: &Handle) -> Result<Option<Record>, Fault> {
        let sql = "DELETE FROM wrack_sessions WHERE handle = ? AND expires > ?
            RETURNING handle, content, started, seen, expires";
        self.transaction.lock(&format!("wrack:session:{}", handle.0)).await?;
        let rows = self.transaction.query(sql, key(self.namespace, handle), usize::MAX).await?;
        let row = rows.unpack().pop();
        self.freed = row.as_deref().map_or(0, text_bytes);
        row.map(Record::from_row).transpose()
    }

    pub(crate) async fn put(&mut self, record: Record) -> Result<(), Fault> {
        let Record { handle, content, started, seen, expires } = record;
        let content = serde_json::to_string(&content).expect("it is strings in maps and lists");
        let row = [
            Value::Text(self.namespace.qualify(&handle.0)),
            Value::Text(content),
            started.into(),
            seen.into(),
            expires.into(),
        ];
        let growth = text_bytes(&row).saturating_sub(std::mem::take(&mut self.freed));
        self.data.reserve(&mut self.transaction, self.namespace, growth as u64).await?;
        let sql = "INSERT INTO wrack_sessions VALUES (?, ?, ?, ?, ?)";
        self.transaction.query(sql, row.into(), 0).await.map(drop)
    }

    pub(crate) async fn commit(self) -> Result<(), Fault> {
        self.transaction.commit().await
    }
}

fn text_bytes(row: &[Value]) -> usize {
    row.iter().map(Value::size).sum()
}

impl StateDatabase {
    pub(crate) async fn session(
        &self,
        namespace: &Namespace,
        handle: &Handle,
    ) -> Result<Option<Record>, Fault> {
        let sql = format!("{COLUMNS} WHERE handle = ? AND expires > ?");
        let mut rows = self.read_as(&borrower(), &sql, key(namespace, handle)).await?;
        rows.pop().map(Record::from_row).transpose()
    }

    pub(crate) async fn sessions_since(
        &self,
        namespace: &Namespace,
        seen: i64,
        after: &str,
    ) -> Result<Vec<Record>, Fault> {
        let (is_ours, bound) = match namespace.app().map(bounds) {
            Some([_, end]) => ("handle < ?", end),
            None => ("handle NOT LIKE ?", "%/%".into()),
        };
        let sql = format!(
            "{COLUMNS} WHERE seen >= ? AND expires > ? AND handle > ? AND {is_ours}
             ORDER BY handle LIMIT 200"
        );
        let after = Value::Text(namespace.qualify(after));
        let parameters = vec![seen.into(), now().into(), after, Value::Text(bound)];
        let rows = self.read_as(&borrower(), &sql, parameters).await?;
        rows.into_iter().map(Record::from_row).collect()
    }

    pub(crate) async fn edit_sessions<'a>(
        &'a self,
        namespace: &'a Namespace,
    ) -> Result<Edit<'a>, Fault> {
        let transaction = self.begin_as(&borrower()).await?;
        Ok(Edit { data: self, namespace, transaction, freed: 0 })
    }
}
