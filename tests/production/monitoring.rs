//! Probes, metrics and traces.

use std::io::BufRead;
use std::process::Command;

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::trace::v1::Span;
use prost::Message;
use rustix::process::Signal;

use crate::data::{self, steps};
use crate::support::components::saying;
use crate::support::{App, Connection, Finished, Upstream, eventually, python_with};

#[test]
fn probes_need_no_token_and_tell_draining_from_dead() {
    let mut served =
        App::probe("request", "[admin]\nlisten = '127.0.0.1:0'\ntoken = 'key'").serve();
    let admin = (&mut served.stdout)
        .lines()
        .find_map(|line| line.ok()?.strip_prefix("The admin API is on http://")?.parse().ok());
    let ask = |url, headers: &[&str]| {
        Connection::new(admin.unwrap()).start("GET", url, headers, "").reply().status
    };
    assert_eq!(["/livez", "/readyz", "/metrics"].map(|url| ask(url, &[])), [200, 200, 401]);
    assert_eq!(ask("/metrics", &["authorization: Bearer key"]), 200);

    let mut held = served.begin("/hold");
    served.await_log("holding", 1);
    served.signal(Signal::TERM);
    eventually("it to drain", || ask("/readyz", &[]) == 503);
    assert_eq!(ask("/livez", &[]), 200);
    served.app.release();
    assert!(held.reply().status == 200 && served.await_exit().success());
}

#[test]
fn metrics_are_by_handler_and_version_and_no_client_adds_a_series() {
    let served =
        App::probe("request", "max_concurrency = 1\nmax_queue = 0\n[limits]\nkeep_versions = 1")
            .serve();
    let series = served.metrics().lines().count();
    for (method, url, status) in [
        ("GET", "/a", "200"),
        ("ODD", "/b?c", "200"),
        ("GET", "/c", "418"),
        ("GET", "/panic", "200"),
    ] {
        served.request(method, url, &[&format!("x-status: {status}")], "");
    }
    let mut held = served.begin("/hold");
    served.await_log("holding", 1);
    served.get("/").failed_with(503);

    let metrics = served.metrics();
    assert_eq!(metrics.lines().count(), series);
    let of = |name: &str, more: &str| format!("wrack_{name}{{handler=\"app\"{more}}}");
    for (name, more, value) in [
        ("requests_total", r#",version="1",status="2xx""#, 2.0),
        ("requests_total", r#",version="1",status="4xx""#, 1.0),
        ("requests_total", r#",version="1",status="5xx""#, 1.0),
        ("request_duration_seconds_bucket", r#",version="1",le="33.554432""#, 4.0),
        ("request_duration_seconds_count", r#",version="1""#, 4.0),
        ("version_info", r#",version="1",role="live""#, 1.0),
        ("requests_shed_total", "", 1.0),
        ("requests_running", "", 1.0),
    ] {
        assert_eq!(served.metric(&of(name, more)), Some(value), "{name}{more} in:\n{metrics}");
    }
    served.app.release();
    held.reply();
    (0..3).for_each(|n| drop(served.deploy(saying(&n.to_string()), &[]).success()));
    assert!(!served.metrics().contains(r#"version="1""#));

    let Some(python) = python_with("prometheus_client") else { return };
    let script = "import sys; from prometheus_client.parser import text_string_to_metric_families as read\n\
        print(sorted({family.type for family in read(sys.argv[1])}))";
    assert_eq!(
        Finished::from(Command::new(python).args(["-c", script, &metrics])).success(),
        "['counter', 'gauge', 'histogram']\n"
    );
}

fn spans(collector: &Upstream) -> Vec<Span> {
    let requests = collector
        .bodies()
        .into_iter()
        .map(|body| ExportTraceServiceRequest::decode(&*body).unwrap());
    requests
        .flat_map(|request| request.resource_spans)
        .flat_map(|all| all.scope_spans)
        .flat_map(|all| all.spans)
        .collect()
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[test]
fn a_trace_runs_from_the_client_through_the_guest_to_sql_and_out() {
    let [collector, other] =
        [(); 2].map(|()| Upstream::new(None, |_| (200, String::new(), String::new())));
    let settings = format!(
        "isolation = 'reuse'\nallow_hosts = 'http://127.0.0.1:{}'\n[telemetry]\n\
         endpoint = 'http://127.0.0.1:{}'\nsample = 0\nheaders = {{ x-key = 'key' }}",
        other.port, collector.port
    );
    let mut served = data::app(data::MEMORY, &settings).serve();
    let url = steps!("/do", { "bind": ["SELECT ?", ["hidden"]] }, { "fetch": format!("http://127.0.0.1:{}/hidden", other.port) });
    let trace = "ab".repeat(16);
    let client = "cd".repeat(8);
    served.get(&url).json();
    served
        .request(
            "GET",
            &url,
            &[&format!("traceparent: 00-{trace}-{client}-01"), "tracestate: a=1"],
            "",
        )
        .json();
    served.request(
        "GET",
        &steps!("/do", "trap"),
        &[&format!("traceparent: 00-{trace}-{}-01", "ef".repeat(8))],
        "",
    );
    served.signal(Signal::TERM);
    served.await_exit();

    let spans = spans(&collector);
    assert!(
        spans.len() == 6 && spans.iter().all(|span| hex(&span.trace_id) == trace),
        "{spans:#?}"
    );
    let child = |parent: &str, name: &str| {
        spans
            .iter()
            .find(|span| hex(&span.parent_span_id) == parent && span.name == name)
            .unwrap_or_else(|| panic!("no {name}"))
    };
    let guest = hex(&child(&hex(&child(&client, "GET /").span_id), "app").span_id);
    assert_contains!(format!("{:?}", child(&guest, "main")), "SELECT ?", "sqlite", "status: None");
    assert_contains!(
        other.received(),
        format!("traceparent: 00-{trace}-{}-01", hex(&child(&guest, "GET").span_id)),
        "tracestate: a=1"
    );
    assert_contains!(child(&"ef".repeat(8), "GET /").status.as_ref().unwrap().message, "trapped");
    assert_contains!(collector.received(), "POST /v1/traces", "x-key: key");
    assert!(!collector.received().contains("hidden"));
}

#[test]
fn a_trace_follows_a_call_into_the_other_handler() {
    let collector = Upstream::new(None, |_| (200, String::new(), String::new()));
    let settings = format!(
        "calls = 'other'\n{}[telemetry]\nendpoint = 'http://127.0.0.1:{}'",
        data::another("other", "databases = 'main'"),
        collector.port
    );
    let mut served = data::app(data::MEMORY, &settings).serve();
    served.get(&steps!("/do", { "call": ["other", [{ "query": "SELECT 1" }]] })).json();
    served.signal(Signal::TERM);
    served.await_exit();
    let spans = spans(&collector);
    let parent = |span: &&Span| spans.iter().find(|other| other.span_id == span.parent_span_id);
    let chain = std::iter::successors(spans.iter().find(|span| span.name == "main"), parent);
    assert_eq!(
        Vec::from_iter(chain.map(|span| &span.name)),
        ["main", "other", "POST", "app", "GET /"]
    );
}

#[test]
fn a_collector_that_fails_costs_only_the_spans() {
    let collector = Upstream::new(None, |_| (503, String::new(), String::new()));
    let served = App::single(
        saying("hello"),
        &format!("[telemetry]\nendpoint = 'http://127.0.0.1:{}'", collector.port),
    )
    .serve();
    assert_eq!(served.get("/").text(), "hello");
    served.await_log("cannot send traces to the collector: it answered 503", 1);
    assert_eq!(served.metric("wrack_spans_dropped_total"), Some(2.0));
}

#[test]
fn an_endpoints_path_is_used_as_it_is_or_as_a_base_and_rejected_spans_are_counted() {
    // `partial_success { rejected_spans: 1, error_message: "no" }`
    let partial = "\x0a\x06\x08\x01\x12\x02no";
    for (known, asked) in [("/otlp", 1), ("/otlp/v1/traces", 2)] {
        let collector = Upstream::new(None, move |path| {
            (if path == known { 200 } else { 404 }, String::new(), partial.into())
        });
        let telemetry =
            format!("[telemetry]\nendpoint = 'http://127.0.0.1:{}/otlp'", collector.port);
        let served = App::single(saying("hello"), &telemetry).serve();
        served.get("/");
        served.await_log("it rejected 1 spans: no", 1);
        assert_eq!(
            (served.metric("wrack_spans_dropped_total"), collector.bodies().len()),
            (Some(1.0), asked)
        );
    }
}
