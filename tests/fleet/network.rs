//! Faults between a host and PostgreSQL, each by itself. `faults` has them all under load.

use rustix::process::Signal;
use serde_json::json;

use super::join;
use crate::data::{self, MEMORY, steps};
use crate::support::components::saying;
use crate::support::{App, Postgres, Proxy, Served, eventually};

fn increment(key: &str) -> String {
    steps!("/do", { "increment": [null, key, 1, null] })
}

fn insert(id: usize) -> String {
    steps!("/do", data::insert(id))
}

/// Until a request gets an answer from the database. None may fail in a way that blames the app.
#[track_caller]
fn await_recovery(host: &Served, url: &str) {
    eventually("the host to recover", || match host.get(url).status {
        503 => false,
        status => {
            assert_eq!(status, 200);
            true
        }
    });
}

#[test]
fn a_host_that_freezes_with_a_lock_holds_up_no_other_for_long() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    let proxy = Proxy::start(server.port);
    let frozen = join(&proxy.url(&url), "frozen", data::app(MEMORY, ""));
    let other = join(&url, "other", data::app(MEMORY, "timeout = '20s'"));

    // The key is first sent in the statement that takes its lock.
    proxy.cut_after("wrack:kv:handler:app:n");
    let mut stuck = frozen.begin(&increment("n"));
    eventually("it to take the lock", || proxy.is_cut());
    frozen.signal(Signal::STOP);
    proxy.heal();
    let held = "SELECT count(*) FROM pg_locks l JOIN pg_database d ON d.oid = l.database
        WHERE locktype = 'advisory' AND datname = current_database()";
    eventually("the lock to be held", || server.ask_in(&url, held) == "1");

    let mut waiting = [(); 12].map(|()| other.begin(&increment("n")));
    assert!(waiting.iter_mut().all(|client| client.reply().status == 200));
    frozen.signal(Signal::CONT);
    assert_eq!(stuck.reply().status, 503);
    assert_eq!(frozen.get(&increment("n")).text(), "[13]");
}

#[test]
fn a_transaction_outlasts_a_slow_guest_and_not_a_frozen_host() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    let [slow, frozen, other] = [(); 3].map(|()| data::app(&url, "timeout = '1m'").serve());
    let [mut slow_request, _frozen_request] = [(&slow, 1), (&frozen, 2)].map(|(host, id)| {
        let client = host.begin(
            &steps!("/do", { "transaction": [data::insert(id), { "say": "inside" }, "hold"] }),
        );
        host.await_log("inside", 1);
        client
    });
    frozen.signal(Signal::STOP);
    // It waits for the frozen one's row, by when the slow one has been idle for even longer.
    assert_eq!(other.get(&insert(2)).text(), "[1]");
    slow.app.release();
    slow_request.reply().json();
    assert_eq!(server.ask_in(&url, "SELECT count(*) FROM notes"), "2");
}

#[test]
fn connections_that_fall_silent_are_replaced_and_a_slow_statement_is_not() {
    let Some(server) = Postgres::shared() else { return };
    let proxy = Proxy::start(server.port);
    let [state, database] = [(); 2].map(|()| server.database());
    let host = join(&proxy.url(&state), "a", data::app(&proxy.url(&database), "timeout = '1h'"));
    let direct = data::app(&database, "timeout = '1h'").serve();
    let mut slow = direct.begin(&steps!("/do", { "query": "SELECT pg_sleep(7)" }));

    let mut unanswered = host.begin(&steps!("/do", { "query": "SELECT pg_sleep(1), 'asked'" }));
    let asked = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'";
    eventually("both statements to start", || server.ask_in(&database, asked) == "2");
    host.get(&increment("n")).json();
    proxy.silence();
    await_recovery(&host, &increment("n"));
    assert_eq!(unanswered.reply().status, 503);
    await_recovery(&host, &insert(1));
    assert_eq!(slow.reply().status, 200);
}

#[test]
fn a_host_serves_through_a_partition_and_catches_up_when_it_heals() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    let proxy = Proxy::start(server.port);
    let apart = join(&proxy.url(&url), "apart", App::single(saying("old"), ""));
    let other = join(&url, "other", App::single(saying("old"), ""));

    proxy.cut();
    let _ = other.deploy(saying("new"), &[]);
    assert_eq!([apart.get("/").text(), other.get("/").text()], ["old", "new"]);
    assert_contains!(apart.app.run(&["rollback", "app"]).error(), "does not answer");
    proxy.heal();
    apart.await_answer("/", "new");
    assert_contains!(apart.deploy(saying("last"), &[]).success(), "reached other");
}

#[test]
fn writes_find_the_primary_when_it_returns_and_when_the_standby_is_promoted() {
    let Some(primary) = Postgres::new(&[], "") else { return };
    let [state, database] = [(); 2].map(|()| primary.database());
    let standby = primary.standby();
    let both = |url: &str| {
        url.replace(
            &format!(":{}/", primary.port),
            &format!(":{},127.0.0.1:{}/", primary.port, standby.port),
        )
    };
    let host = join(&both(&state), "a", data::app(&both(&database), ""));
    let read =
        steps!("/do", { "query": "SELECT count(*) AS n FROM notes" }, { "get": [null, "n"] });
    let write = |id| {
        await_recovery(&host, &insert(id));
        await_recovery(&host, &increment("n"));
        assert_eq!(host.get(&read).json(), json!([[{ "n": id }], id]));
    };
    write(1);

    primary.stop();
    await_recovery(&host, &read);
    assert_eq!([host.get(&insert(2)).status, host.get(&increment("n")).status], [503; 2]);
    primary.start();
    write(2);

    primary.crash();
    await_recovery(&host, &read);
    standby.promote();
    write(3);
}

#[test]
fn a_statement_on_a_primary_that_has_vanished_ends_once_the_standby_is_promoted() {
    let Some(primary) = Postgres::new(&[], "") else { return };
    let url = primary.database();
    let standby = primary.standby();
    let proxy = Proxy::start(primary.port);
    let servers = format!(":{},127.0.0.1:{}/", proxy.port, standby.port);
    let url = url.replace(&format!(":{}/", primary.port), &servers) + "?connect_timeout=1";
    let host = data::app(&url, "timeout = '1h'").serve();

    proxy.cut_after("its last words");
    let mut unanswered = host.begin(&steps!("/do", { "query": "SELECT 'its last words'" }));
    eventually("the statement to be sent", || proxy.is_cut());
    standby.promote();
    assert_eq!(unanswered.reply().status, 503);
    await_recovery(&host, &insert(1));
}
