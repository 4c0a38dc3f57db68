//! Remembers the SQL statements that each version of a handler has run, so that a migration can be checked
//! against them.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Weak};

use parking_lot::{Mutex, RwLock};

use super::StateDatabase;
use super::data::MAX_STATEMENTS;
use crate::Error;
use crate::store::database::KnownStatement;

/// A handler with a longer statement has built it from its data.
const MAX_BYTES: usize = 16 << 10;

/// The logs of all the versions that a host is running.
pub(crate) struct StatementLogs {
    /// Where they are kept for the next start, and for other hosts.
    data: Option<Arc<StateDatabase>>,
    open: Mutex<HashMap<(String, String), Weak<StatementLog>>>,
}

impl StatementLogs {
    pub(crate) fn new(data: Option<Arc<StateDatabase>>) -> Self {
        Self { data, open: Mutex::default() }
    }

    /// The log of the component with this digest, as one handler runs it.
    pub(crate) fn of(&self, handler: &str, digest: &str) -> Arc<StatementLog> {
        let key = (handler.to_owned(), digest.to_owned());
        let mut open = self.open.lock();
        if let Some(log) = open.get(&key).and_then(Weak::upgrade) {
            return log;
        }
        if open.len() == open.capacity() {
            open.retain(|_, log| log.strong_count() > 0);
        }
        let data = self.data.clone();
        let log = Arc::new(StatementLog { key: key.clone(), data, seen: RwLock::default() });
        open.insert(key, Arc::downgrade(&log));
        log
    }
}

/// The statements that one component has run as one handler.
pub(crate) struct StatementLog {
    /// The handler's name, and the component's digest.
    key: (String, String),
    data: Option<Arc<StateDatabase>>,
    /// By database, and then by SQL, the statements that this process has seen.
    seen: RwLock<HashMap<String, HashMap<String, KnownStatement>>>,
}

impl StatementLog {
    /// Whether the statement is new, and there is room for it.
    pub(crate) fn lacks(&self, database: &str, sql: &str) -> bool {
        let is_new = |seen: &HashMap<_, _>| seen.len() < MAX_STATEMENTS && !seen.contains_key(sql);
        sql.len() <= MAX_BYTES && self.seen.read().get(database).is_none_or(is_new)
    }

    /// Adds a statement, and stores it in the background.
    pub(crate) fn add(&self, database: &str, statement: KnownStatement) {
        let mut seen = self.seen.write();
        let seen = seen.entry(database.into()).or_default();
        let is_new = seen.insert(statement.sql.clone(), statement.clone()).is_none();
        if let Some(data) = self.data.clone().filter(|_| is_new) {
            let (handler, digest) = self.key.clone();
            let database = database.to_owned();
            tokio::spawn(async move {
                if let Err(fault) =
                    data.add_statement(&handler, &digest, &database, statement).await
                {
                    tracing::debug!(%handler, "cannot store a statement that it has run: {fault}");
                }
            });
        }
    }

    /// All the statements on one database, whichever host ran them and whenever.
    pub(crate) async fn on(&self, database: &str) -> Result<BTreeSet<KnownStatement>, Error> {
        let (handler, digest) = &self.key;
        let mut all = match &self.data {
            Some(data) => data.with_timeout(data.statements(handler, digest, database)).await?,
            None => BTreeSet::new(),
        };
        all.extend(self.seen.read().get(database).into_iter().flat_map(HashMap::values).cloned());
        Ok(all)
    }
}
