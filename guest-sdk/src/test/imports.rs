//! The host's imports in a native test. Each is answered by the recording that is being replayed, or else by
//! its [stand-in](super::stand_in).

/// Defines the functions of one interface. Each is followed by what a recording calls it.
macro_rules! interface {
    ($module:ident { $(fn $function:ident($($argument:ident: $type:ty),*) -> $result:ty = $name:literal;)+ }) => {
        pub(crate) mod $module {
            #[allow(unused_imports, reason = "each interface has types of its own")]
            use crate::host::{Failure, wire};
            use crate::test::{replay, stand_in};

            $(pub(crate) fn $function($($argument: $type),*) -> $result {
                replay::answer($name, &[$(&$argument),*])
                    .unwrap_or_else(|| stand_in::$module::$function($($argument),*))
            })+
        }
    };
}

interface!(sql {
    fn query_packed(database: &str, sql: &str, parameters: &[wire::sql::Value])
        -> Result<wire::sql::PackedRows, wire::sql::Error> = "sql.query";
    fn begin(database: &str) -> Result<(), wire::sql::Error> = "sql.begin";
    fn commit(database: &str) -> Result<(), wire::sql::Error> = "sql.commit";
    fn rollback(database: &str) -> Result<(), wire::sql::Error> = "sql.rollback";
});

interface!(kv {
    fn get(store: Option<&str>, key: &str) -> Result<Option<Vec<u8>>, Failure> = "kv.get";
    fn set(store: Option<&str>, key: &str, value: &[u8], ttl: Option<u64>) -> Result<(), Failure> = "kv.set";
    fn delete(store: Option<&str>, key: &str) -> Result<bool, Failure> = "kv.delete";
    fn increment(store: Option<&str>, key: &str, by: i64, ttl: Option<u64>)
        -> Result<i64, Failure> = "kv.increment";
    fn compare_and_swap(store: Option<&str>, key: &str, old: Option<&[u8]>, new: Option<&[u8]>, ttl: Option<u64>)
        -> Result<bool, Failure> = "kv.compare-and-swap";
    fn keys(store: Option<&str>, prefix: &str, after: Option<&str>) -> Result<Vec<String>, Failure> = "kv.keys";
});

interface!(session {
    fn get(key: &str) -> Result<Option<String>, Failure> = "session.get";
    fn set(key: &str, value: Option<&str>) -> Result<(), Failure> = "session.set";
    fn renew() -> Result<(), Failure> = "session.renew";
    fn destroy() -> Result<(), Failure> = "session.destroy";
    fn add_flash(flash: &wire::session::Flash) -> Result<(), Failure> = "session.add-flash";
    fn take_flashes() -> Result<Vec<wire::session::Flash>, Failure> = "session.take-flashes";
});

interface!(active_sessions {
    fn seen(within: u64, after: Option<&str>)
        -> Result<Vec<wire::active_sessions::ActiveSession>, Failure> = "active-sessions.seen";
    fn push_flash(handles: &[String], flash: &wire::session::Flash)
        -> Result<u32, Failure> = "active-sessions.push-flash";
});

interface!(channels {
    fn subscribe(channels: &[String], state: &str) -> Result<(), Failure> = "channels.subscribe";
    fn publish(channel: &str, event: Option<&str>, data: &str) -> Result<(), Failure> = "channels.publish";
});

interface!(functions {
    fn call(name: &str, argument: &str) -> Result<String, Failure> = "functions.call";
});

interface!(jobs {
    fn enqueue(path: &str, payload: &str, delay: u64) -> Result<String, Failure> = "jobs.enqueue";
});

pub(crate) mod csrf {
    use crate::host::Failure;
    use crate::test::{replay, stand_in};

    pub(crate) fn token() -> Option<String> {
        let recorded: Option<Result<_, Failure>> = replay::answer("csrf.token", &[]);
        recorded.map_or_else(stand_in::csrf::token, Result::unwrap_or_default)
    }
}
