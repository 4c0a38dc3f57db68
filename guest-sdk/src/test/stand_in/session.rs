//! Sessions in memory, one for each test client.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

use crate::host::Failure;
use crate::host::wire::active_sessions::ActiveSession;
use crate::host::wire::session::Flash;

#[derive(Default)]
struct Session {
    values: BTreeMap<String, String>,
    flashes: Vec<Flash>,
    seen: i64,
}

thread_local! {
    static SESSIONS: RefCell<BTreeMap<String, Session>> = RefCell::default();
    static VISITORS: Cell<u32> = const { Cell::new(0) };
    static CURRENT: Cell<u32> = const { Cell::new(0) };
}

/// The visitor that a test client acts as. A test's own calls to `session` use the visitor that was
/// created, or that sent a request, most recently.
pub(crate) struct Visitor(u32);

impl Visitor {
    pub(crate) fn new() -> Self {
        VISITORS.set(VISITORS.get() + 1);
        CURRENT.set(VISITORS.get());
        Self(VISITORS.get())
    }

    pub(crate) fn arrive(&self) {
        CURRENT.set(self.0);
    }
}

fn with<T>(work: impl FnOnce(&mut Session) -> T) -> Result<T, Failure> {
    #[cfg(feature = "axum")]
    super::misuse::refuse_shared_session(CURRENT.get() != 0);
    SESSIONS.with_borrow_mut(|sessions| {
        let session = sessions.entry(CURRENT.get().to_string()).or_default();
        session.seen = crate::now().as_millisecond();
        Ok(work(session))
    })
}

pub(crate) fn get(key: &str) -> Result<Option<String>, Failure> {
    with(|session| session.values.get(key).cloned())
}

pub(crate) fn set(key: &str, value: Option<&str>) -> Result<(), Failure> {
    with(|session| {
        if let Some(value) = value {
            session.values.insert(key.into(), value.into());
        } else {
            session.values.remove(key);
        }
    })
}

pub(crate) fn renew() -> Result<(), Failure> {
    with(|_| ())
}

pub(crate) fn destroy() -> Result<(), Failure> {
    with(|session| *session = Session::default())
}

pub(crate) fn add_flash(flash: &Flash) -> Result<(), Failure> {
    with(|session| session.flashes.push(flash.clone()))
}

pub(crate) fn take_flashes() -> Result<Vec<Flash>, Failure> {
    with(|session| std::mem::take(&mut session.flashes))
}

/// As in the host, a visitor has a session only once something is in it.
pub(crate) fn seen(within: u64, after: Option<&str>) -> Result<Vec<ActiveSession>, Failure> {
    let since = crate::now().as_millisecond().saturating_sub_unsigned(within);
    let describe = |(handle, session): (&String, &Session)| {
        let exists = !session.values.is_empty() || !session.flashes.is_empty();
        (exists && session.seen >= since && Some(handle.as_str()) > after).then(|| ActiveSession {
            handle: handle.clone(),
            last_seen: session.seen,
            values: session.values.clone().into_iter().collect(),
        })
    };
    Ok(SESSIONS.with_borrow(|sessions| sessions.iter().filter_map(describe).collect()))
}

pub(crate) fn push_flash(handles: &[String], flash: &Flash) -> Result<u32, Failure> {
    SESSIONS.with_borrow_mut(|sessions| {
        let mut count = 0;
        for (handle, session) in sessions.iter_mut() {
            if handles.contains(handle) {
                session.flashes.push(flash.clone());
                count += 1;
            }
        }
        Ok(count)
    })
}
