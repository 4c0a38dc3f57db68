//! More work than a host can do. `server.rs` has the clients that are slow.

use crate::support::components::saying;
use crate::support::{App, Connection, Served, eventually};

/// The probe, and a quiet handler at `/quiet` beside it.
fn with_neighbour(settings: &str) -> App {
    let neighbour = "[handlers.quiet]\ncomponent = 'quiet.wasm'\n[[routes]]\npath = '/quiet'\nhandler = 'quiet'";
    App::probe("request", &format!("{settings}\n{neighbour}")).with("quiet.wasm", saying("quiet"))
}

#[track_caller]
fn await_metric(served: &Served, series: &str, value: u32) {
    eventually(series, || served.metric(series) == Some(value.into()));
}

#[test]
fn at_ten_times_capacity_the_rest_is_refused_at_once_and_unread() {
    let served = with_neighbour("max_concurrency = 4\nmax_queue = 4").serve();
    let mut admitted = [(); 8].map(|()| served.begin("/hold"));
    await_metric(&served, r#"wrack_requests_queued{handler="app"}"#, 4);

    // None of them sends its body, and no admitted request has ended.
    let mut rest = [(); 72].map(|()| served.connect());
    for client in &mut rest {
        client.start("POST", "/body", &["content-length: 10000000"], "");
    }
    for reply in rest.iter_mut().map(Connection::reply) {
        reply.failed_with(503);
        assert!(reply.header("retry-after").is_some());
    }
    assert_eq!(served.metric("wrack_instances"), Some(4.0));
    assert_eq!(served.get("/quiet").text(), "quiet");

    served.app.release();
    assert!(admitted.iter_mut().all(|client| client.reply().status == 200));
}

#[test]
fn a_handler_whose_guests_all_spin_does_not_starve_another() {
    let served = with_neighbour("timeout = '1h'\nmax_concurrency = 200").serve();
    let mut spinners = [(); 200].map(|()| served.begin("/spin"));
    await_metric(&served, r#"wrack_requests_running{handler="app"}"#, 200);
    // If each of these waited for every spinner's turn, they would outlast any patience.
    let mut client = served.connect();
    let mut answered = 0;
    eventually("the quiet handler's answers", || {
        answered += usize::from(client.start("GET", "/quiet", &[], "").reply().status == 200);
        answered == 200
    });
    assert!(!spinners.iter_mut().any(Connection::has_news));
    drop(spinners);
    await_metric(&served, "wrack_instances", 0);
}

#[test]
fn instances_and_bodies_share_one_budget_of_which_no_handler_gets_all() {
    let served = with_neighbour("[limits]\nmemory = '40MiB'").serve();
    assert_eq!(served.metric("wrack_memory_limit_bytes"), Some(f64::from(40 << 20)));
    assert_eq!(served.get("/allocate?20").status, 200);
    assert_contains!(
        served.log_of(served.get("/allocate?40").failed_with(503)),
        "`memory` in [limits]"
    );

    // Two uploads that lack their last byte.
    let length = format!("content-length: {}", (12 << 20) + 1);
    let uploads = [(); 2].map(|()| {
        let mut client = served.connect();
        client.start("POST", "/count", &[&length], "").send(vec![0; 12 << 20]);
        client
    });
    eventually("both to be buffered", || {
        served.metric("wrack_memory_bytes") >= Some(f64::from(24 << 20))
    });
    served.get("/allocate?20").failed_with(503);
    let mut third = served.connect();
    third.start("POST", "/count", &[&length], "").try_send(vec![0; 12 << 20]);
    await_metric(&served, r#"wrack_requests_shed_total{handler="app"}"#, 3);
    assert_eq!(served.get("/quiet").text(), "quiet");

    drop(uploads);
    await_metric(&served, "wrack_memory_bytes", 0);
    assert_eq!(served.get("/allocate?20").status, 200);
}

#[test]
fn responses_that_nobody_reads_count_against_the_budget() {
    let served = with_neighbour("[limits]\nmemory = '100MiB'").serve();
    let mut deaf = Vec::new();
    while deaf.last_mut().is_none_or(|client: &mut Connection| client.head().status == 200) {
        assert!(deaf.len() < 5, "100 MiB does not hold five of them");
        deaf.push(served.begin("/bytes?25000000"));
    }
    assert_eq!(served.get("/quiet").text(), "quiet");
    drop(deaf);
    await_metric(&served, "wrack_memory_bytes", 0);
}

#[test]
fn running_out_of_file_descriptors_does_not_stop_the_accept_loop() {
    let launcher = ["sh", "-c", r#"ulimit -n 64 && exec "$@""#, "sh"];
    let served = App::single(saying("hi"), "").serve_with(&launcher, &[]);
    let mut early = served.begin("/");
    early.reply();
    let crowd = [(); 100].map(|()| served.connect());
    served.await_log("cannot accept a connection", 1);
    assert_eq!(early.start("GET", "/", &[], "").reply().text(), "hi");

    let mut late = served.begin("/");
    drop(crowd);
    assert_eq!(late.reply().text(), "hi");
    served.deploy(saying("still here"), &[]).success();
}
