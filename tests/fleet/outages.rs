//! While PostgreSQL is down, and after.

use serde_json::json;

use super::{answers, roll, start};
use crate::data::{self, steps};
use crate::support::components::saying;
use crate::support::{App, Load, Postgres, Served, eventually};

#[test]
fn hosts_serve_what_they_have_refuse_changes_and_recover_by_themselves() {
    let Some(server) = Postgres::new(&[], "") else { return };
    let url = server.database();
    let hosts @ [a, b] = &start(&url, || App::single(saying("file"), ""));
    a.deploy(saying("two"), &[]).success();
    let load = Load::start(b, "/");

    server.crash();
    let refusal = a.deploy(saying("lost"), &[]).error();
    assert_contains!(refusal, "cannot deploy", "the state store postgres://");
    assert!(!refusal.contains("p%40ss"));
    assert_contains!(b.app.run(&["rollback", "app"]).error(), "the state store");
    assert_contains!(a.app.run(&["status"]).success(), "live", "The other hosts are unknown");
    assert_eq!(answers(hosts), ["two"; 2]);
    b.app.write("app.wasm", saying("written meanwhile"));
    b.await_log("the state store", 2);

    let app = App::single(saying("file"), "").sharing(&url);
    let late =
        Served::spawn(&app, &mut app.command(&[], &["serve", "--listen", "0", "--name", "late"]));
    late.await_log("waiting for it", 1);
    server.start();
    let late = late.once_listening();
    for host in [a, b, &late] {
        host.await_answer("/", "written meanwhile");
    }

    eventually("all to report", || {
        roll(a)
            .as_array()
            .is_some_and(|all| all.iter().filter(|host| host["up"] == true).count() == 3)
    });
    assert_contains!(a.deploy(saying("after"), &[]).success(), "reached b, late");
    assert_eq!(load.finish(), ["two", "written meanwhile", "after"]);
}

#[test]
fn only_a_request_that_uses_the_state_goes_to_the_database() {
    let Some(server) = Postgres::new(&[], "log_statement = 'all'") else { return };
    let layers = "[[middleware]]\nuse = 'session'\n[[middleware]]\nuse = 'csrf'";
    let [host] = start(&server.database(), || data::app(data::MEMORY, layers));
    let cookie = data::cookie(&host.get(&steps!("/do", { "remember": ["name", "Ada"] })));

    // The host's own heartbeat and catch-up go on meanwhile, at a few statements a second, and so may
    // the last of its start.
    let statements = || {
        server
            .log()
            .lines()
            .filter(|line| line.contains("LOG:  execute") || line.contains("LOG:  statement"))
            .count()
    };
    let before = statements();
    let start = std::time::Instant::now();
    for _ in 0..300 {
        host.request("GET", &steps!("/do", "csrf_field"), &[&cookie], "").json();
    }
    let meanwhile = statements() - before;
    assert!(meanwhile <= 30 + 3 * start.elapsed().as_secs() as usize, "{meanwhile}");

    server.stop();
    assert_eq!(host.request("GET", &steps!("/do",), &[&cookie], "").json(), json!([]));
    let count = steps!("/do", { "increment": [null, "n", 1, null] });
    assert_eq!(host.get(&count).status, 503);
    assert_eq!(
        host.request("GET", &steps!("/do", { "recall": "name" }), &[&cookie], "").status,
        503
    );
    server.start();
    host.await_answer(&count, "[1]");
}

#[test]
fn a_change_whose_notification_is_lost_is_still_found() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    let [host] = start(&url, || App::single(saying("file"), ""));
    let first = server.ask_in(&url, "SELECT history FROM wrack_handlers");
    host.deploy(saying("two"), &[]).success();
    server.ask_in(
        &url,
        &format!("UPDATE wrack_handlers SET revision = revision + 1, history = $${first}$$"),
    );
    host.await_answer("/", "file");
}
