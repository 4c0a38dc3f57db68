//! One request's view of its session: what was loaded, and the changes to store once it is answered.

use std::collections::BTreeMap;
use std::mem;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tokio::sync::Mutex;

use crate::store::database::{Fault, Kind};
use crate::store::state::{Content, Flash, Handle, Namespace, Record, StateDatabase, millis, now};
use crate::system::random::{self, Secret, SentSecrets};

const MAX_BYTES: usize = 64 << 10;

/// A session that is only read is written this often, to keep it alive and listed as active.
const TOUCH_INTERVAL: Duration = Duration::from_secs(10);

/// The settings of one `session` middleware.
pub(crate) struct SessionSettings {
    pub(crate) cookie: String,
    pub(crate) idle_timeout: Duration,
    pub(crate) max_age: Duration,
}

/// The session of one request. The middleware puts one in the request's extensions, and nothing is
/// loaded until a guest uses it.
pub(crate) struct RequestSession {
    settings: Arc<SessionSettings>,
    /// The ids that the client sent, which prove nothing until a stored session is found for one.
    ids: SentSecrets,
    state: Mutex<Option<Box<LoadedSession>>>,
    /// What came of storing it.
    notice: OnceLock<CookieNotice>,
}

/// A session as it was read from the database, and the changes that this request has made to it.
pub(super) struct LoadedSession {
    data: Arc<StateDatabase>,
    namespace: Namespace,
    stored: Option<Record>,
    /// The client's other ids. They end with this one, or one of them would take its place after a logout.
    spare: Vec<Handle>,
    /// The keys that this request set or, for `None`, removed. Only these are written, so that
    /// concurrent requests' changes to other keys survive.
    changes: BTreeMap<String, Option<String>>,
    flashes: Content,
    renews: bool,
    destroys: bool,
}

/// What the client must be told once the session is stored.
#[derive(Clone, Copy)]
pub(crate) enum CookieNotice {
    /// No guest looked at the session.
    Unused,
    /// The client has no session, and needs none.
    Anonymous,
    Unchanged,
    NewId(Secret),
    Ended,
}

impl RequestSession {
    pub(crate) fn new(settings: Arc<SessionSettings>, ids: SentSecrets) -> Arc<Self> {
        Arc::new(Self { settings, ids, state: Mutex::default(), notice: OnceLock::new() })
    }

    /// A copy for the same visitor, with nothing loaded or changed.
    pub(crate) fn detached(&self) -> Arc<Self> {
        Self::new(Arc::clone(&self.settings), self.ids.clone())
    }

    /// Has a shadow's session tell its middleware what the live request's did, since the shadow stores nothing.
    pub(crate) fn imitate(&self, live: &Self) {
        if let Some(&notice) = live.notice.get() {
            let _ = self.notice.set(notice);
        }
    }

    pub(super) async fn load(
        &self,
        data: &Arc<StateDatabase>,
        namespace: &Namespace,
    ) -> Result<tokio::sync::MappedMutexGuard<'_, LoadedSession>, Fault> {
        let mut state = self.state.lock().await;
        let loaded = match state.take() {
            Some(loaded) => loaded,
            None => {
                let mut handles = self.ids.iter().map(|id| Handle::of(&self.settings.cookie, id));
                let mut stored = None;
                while stored.is_none()
                    && let Some(handle) = handles.next()
                {
                    stored = data.session(namespace, &handle).await?;
                }
                Box::new(LoadedSession {
                    data: Arc::clone(data),
                    namespace: namespace.clone(),
                    stored,
                    spare: handles.collect(),
                    changes: BTreeMap::new(),
                    flashes: Content::default(),
                    renews: false,
                    destroys: false,
                })
            }
        };
        Ok(tokio::sync::MutexGuard::map(state, |state| &mut **state.insert(loaded)))
    }

    pub(crate) async fn store(&self) -> Result<CookieNotice, Fault> {
        let notice = match self.state.lock().await.take() {
            Some(loaded) => Box::pin(loaded.store(&self.settings)).await?,
            None => CookieNotice::Unused,
        };
        Ok(*self.notice.get_or_init(|| notice))
    }
}

impl LoadedSession {
    /// The stored content, unless this request has destroyed the session.
    fn kept(&self) -> Option<&Content> {
        self.stored.as_ref().filter(|_| !self.destroys).map(|record| &record.content)
    }

    pub(super) fn get(&self, key: &str) -> Option<&String> {
        match self.changes.get(key) {
            Some(changed) => changed.as_ref(),
            None => self.kept()?.values.get(key),
        }
    }

    pub(super) fn set(&mut self, key: String, value: Option<String>) -> Result<(), Fault> {
        if value.is_none() && self.get(&key).is_none() {
            return Ok(());
        }
        let kept = self.kept().into_iter().flat_map(|content| content.values.keys());
        let keys = kept.filter(|key| !self.changes.contains_key(*key)).chain(self.changes.keys());
        // Each entry is charged 32 extra bytes, which limits the number of entries too.
        let size =
            |key: &String, value: Option<&String>| 32 + key.len() + value.map_or(0, String::len);
        let others: usize = keys.filter(|other| **other != key).map(|k| size(k, self.get(k))).sum();
        if value.is_some() && others + size(&key, value.as_ref()) > MAX_BYTES {
            return Err(Kind::Invalid.because("a session's values have at most 64 KiB together"));
        }
        self.changes.insert(key, value);
        Ok(())
    }

    pub(super) fn renew(&mut self) {
        self.renews = true;
    }

    pub(super) fn destroy(&mut self) {
        self.changes = BTreeMap::new();
        self.flashes = Content::default();
        self.destroys = true;
    }

    pub(super) fn add_flash(&mut self, flash: Flash) {
        self.flashes.add_flash(flash);
    }

    /// Takes all flash messages. With `may_write`, the stored ones are removed from the database at
    /// once, so that only one of two concurrent requests shows them.
    pub(super) async fn take_flashes(&mut self, may_write: bool) -> Result<Vec<Flash>, Fault> {
        let mut taken = Vec::new();
        let has_some = |stored: &&mut Record| !self.destroys && !stored.content.flashes.is_empty();
        if let Some(stored) = self.stored.as_mut().filter(has_some) {
            let seen = mem::take(&mut stored.content.flashes);
            if may_write {
                let mut edit = self.data.edit_sessions(&self.namespace).await?;
                if let Some(mut record) = edit.take(&stored.handle).await? {
                    taken.extend(record.content.flashes.drain(..));
                    edit.put(record).await?;
                    edit.commit().await?;
                }
            } else {
                taken.extend(seen);
            }
        }
        taken.extend(self.flashes.flashes.drain(..));
        Ok(taken)
    }

    async fn store(self, settings: &SessionSettings) -> Result<CookieNotice, Fault> {
        let now = now();
        let has_changes = !self.changes.is_empty() || !self.flashes.flashes.is_empty();
        let is_fresh = |record: &Record| {
            now - record.seen < millis(TOUCH_INTERVAL.min(settings.idle_timeout / 4))
        };
        if !has_changes && !self.renews {
            let Some(record) = &self.stored else { return Ok(CookieNotice::Anonymous) };
            if is_fresh(record) && !self.destroys {
                return Ok(CookieNotice::Unchanged);
            }
        }

        match self.data.check_space_for_sessions() {
            Err(fault) if has_changes => return Err(fault),
            // The write would only have marked the session as seen, which is not worth failing a read
            // for.
            Err(_) if !self.renews && !self.destroys => return Ok(CookieNotice::Unchanged),
            _ => {}
        }
        let mut edit = self.data.edit_sessions(&self.namespace).await?;
        for handle in self.spare.iter().filter(|_| self.destroys || self.renews) {
            if self.stored.as_ref().is_some_and(|stored| stored.handle != *handle) {
                edit.take(handle).await?;
            }
        }
        let current = match &self.stored {
            Some(stored) => edit.take(&stored.handle).await?.filter(|_| !self.destroys),
            None => None,
        };
        if current.is_none() && self.stored.is_some() && !self.renews {
            match (self.destroys, has_changes) {
                (true, true) => {}
                (true, false) => return edit.commit().await.map(|()| CookieNotice::Ended),
                // Another request has ended or renewed the session, which this one must not undo.
                (false, _) => return Ok(CookieNotice::Unchanged),
            }
        }

        let (mut content, identity) = match current {
            Some(Record { content, handle, started, .. }) => {
                (content, Some((handle, started)).filter(|_| !self.renews))
            }
            None => (Content::default(), None),
        };
        for (key, value) in self.changes {
            match value {
                Some(value) => content.values.insert(key, value),
                None => content.values.remove(&key),
            };
        }
        for flash in self.flashes.flashes {
            content.add_flash(flash);
        }
        let (notice, (handle, started)) = match identity {
            Some(identity) => (CookieNotice::Unchanged, identity),
            None => {
                let id = random::secret();
                (CookieNotice::NewId(id), (Handle::of(&settings.cookie, &id), now))
            }
        };
        let idle_expiry = now.saturating_add(millis(settings.idle_timeout));
        let age_expiry = started.saturating_add(millis(settings.max_age));
        let expires = idle_expiry.min(age_expiry);
        edit.put(Record { handle, content, started, seen: now, expires }).await?;
        edit.commit().await.map(|()| notice)
    }
}
