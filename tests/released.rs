//! All that a release offered is still there. `.ci/api` does the same for the Rust API.
//!
//! Each test lists what the binary has now, a fact on each line, and looks there for every line of a
//! file in `released`. With `WRACK_RECORD_RELEASE` set, it writes that file instead.

use std::collections::BTreeSet;
use std::fs;
use std::time::Duration;

use serde_json::Value;
use wrack::{Admin, Channels, Database, Handler, Isolation, Manifest, Server};

use crate::support::components::{repository, saying};
use crate::support::{App, Connection, eventually};

type Facts = BTreeSet<String>;

#[track_caller]
fn assert_keeps(name: &str, facts: &Facts) {
    let file = repository().join("tests/released").join(name);
    if std::env::var_os("WRACK_RECORD_RELEASE").is_some() {
        let earlier = fs::read_to_string(&file).unwrap_or_default();
        let all = BTreeSet::from_iter(earlier.lines().chain(facts.iter().map(String::as_str)));
        fs::write(&file, String::from_iter(all.iter().map(|fact| format!("{fact}\n")))).unwrap();
    }
    let released = fs::read_to_string(file).unwrap();
    let lost = Vec::from_iter(released.lines().filter(|fact| !facts.contains(*fact)));
    assert!(lost.is_empty() && !released.is_empty(), "these were released: {lost:#?}");
}

/// Each type or value that a key takes, and whether it may be left out.
fn describe_key(root: &Value, schema: &Value, path: &str, facts: &mut Facts) {
    let list =
        |name: &str| schema[name].as_array().cloned().unwrap_or_else(|| vec![schema[name].clone()]);
    if let Some(reference) = schema["$ref"].as_str() {
        describe_key(root, root.pointer(&reference[1..]).unwrap(), path, facts);
    }
    for kind in
        [list("type"), list("enum"), list("const")].concat().iter().filter_map(Value::as_str)
    {
        facts.extend((kind != "null").then(|| format!("{path} takes {kind}")));
    }
    // A middleware's keys depend on its `use`.
    let kind = [schema, &schema["if"]]
        .into_iter()
        .find_map(|part| part["properties"]["use"]["const"].as_str());
    let path = kind.map_or_else(|| path.into(), |kind| format!("{path}({kind})"));
    for (key, inner) in schema["properties"].as_object().into_iter().flatten() {
        facts.extend(
            (!list("required").contains(&key.as_str().into()))
                .then(|| format!("{path}.{key} is optional")),
        );
        describe_key(root, inner, &format!("{path}.{key}"), facts);
    }
    if schema["properties"].is_object() {
        facts.insert(format!("{path} needs only {}", Value::from_iter(list("required"))));
    }
    for (name, step) in [
        ("anyOf", ""),
        ("oneOf", ""),
        ("allOf", ""),
        ("then", ""),
        ("items", "[]"),
        ("additionalProperties", ".*"),
    ] {
        for inner in list(name).iter().filter(|inner| inner.is_object()) {
            describe_key(root, inner, &format!("{path}{step}"), facts);
        }
    }
}

#[test]
fn manifest_keys() {
    let schema: Value = serde_json::from_str(&App::empty().run(&["schema"]).success()).unwrap();
    let mut facts = Facts::new();
    describe_key(&schema, &schema, "wrack", &mut facts);
    assert_keeps("manifest.txt", &facts);
}

#[test]
fn manifest_defaults() {
    let seconds = Duration::from_secs;
    let handler = Handler::new()
        .isolation(Isolation::Request)
        .memory(128 << 20)
        .timeout(seconds(30))
        .max_concurrency(256)
        .max_body(16 << 20)
        .max_response(64 << 20)
        .max_result(16 << 20)
        .max_log(64 << 10)
        .reuse_requests(10_000)
        .reuse_idle(seconds(30));
    assert_eq!(format!("{:?}", Handler::new()), format!("{handler:?}"));
    let channels = Channels::new()
        .heartbeat(seconds(15))
        .max_subscribers(15_000)
        .max_message(64 << 10)
        .max_backlog(1 << 20)
        .replay(4 << 20);
    assert_eq!(format!("{:?}", Channels::new()), format!("{channels:?}"));

    let app = App::new("[databases.main]");
    let manifest = Manifest::load(app.path("wrack.toml")).unwrap();
    let server = Server::builder()
        .header_timeout(seconds(10))
        .body_timeout(seconds(30))
        .idle_timeout(seconds(75))
        .drain_timeout(seconds(30))
        .max_connections(20_000);
    let database = Database::new("sqlite://db/main.sqlite3")
        .relative_to(app.path(""))
        .pool(10)
        .migrate_at_start(true)
        .seed_at_first_start(false);
    assert_eq!((manifest.listen().as_str(), manifest.server()), ("127.0.0.1:9292", server));
    assert_eq!(manifest.admin(), Admin::builder().max_upload(256 << 20));
    assert_eq!(Vec::from_iter(manifest.databases()), [("main", database)]);
}

#[test]
fn commands_and_flags() {
    let app = App::empty();
    let mut facts = Facts::new();
    let mut waiting = vec!["wrack".to_owned()];
    while let Some(command) = waiting.pop() {
        let help = app.run(&Vec::from_iter(command.split(' ').skip(1).chain(["-h"]))).success();
        let section = |title: &str| {
            let lines = help.split_once(title).map_or("", |(_, rest)| rest).lines();
            lines
                .take_while(|line| !line.is_empty())
                .map(|line| line.trim().split_once("  ").unwrap_or((line.trim(), "")))
        };
        let commands = section("Commands:\n").filter(|(name, _)| *name != "help");
        waiting.extend(commands.map(|(name, _)| format!("{command} {name}")));

        // What must be given is in angle brackets, and a later release may ask for less.
        let needed = section("Usage: ").next().unwrap().0.matches('<').count();
        facts.extend((needed..3).map(|most| format!("{command} needs at most {most}")));
        let arguments = section("Arguments:\n")
            .zip(1..)
            .map(|((_, about), nth)| (format!("argument-{nth}"), about));
        let flags = section("Options:\n").flat_map(|(names, about)| {
            let value = if names.contains('<') { " VALUE" } else { "" };
            let names = names.split([',', ' ']).filter(|name| name.starts_with('-'));
            names.map(move |name| (format!("{name}{value}"), about))
        });
        for (name, about) in arguments.chain(flags) {
            let noted =
                |label: &str| about.split_once(label).and_then(|(_, rest)| rest.split(']').next());
            let values =
                noted("[possible values: ").into_iter().flat_map(|values| values.split(", "));
            facts.extend(values.map(|value| format!("{command} {name} takes {value}")));
            // One with a space in it is described and not given, in words that may change.
            let default = noted("[default: ").filter(|default| !default.contains(' '));
            facts.extend(default.map(|default| format!("{command} {name} defaults to {default}")));
            facts.insert(format!("{command} {name}"));
        }
    }
    assert_keeps("commands.txt", &facts);
}

fn describe_json(value: &Value, path: &str, facts: &mut Facts) {
    let kind = match value {
        Value::Object(fields) => {
            return fields
                .iter()
                .for_each(|(name, field)| describe_json(field, &format!("{path}.{name}"), facts));
        }
        Value::Array(items) => {
            return items.iter().for_each(|item| describe_json(item, &format!("{path}[]"), facts));
        }
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "string",
    };
    facts.insert(format!("{path}: {kind}"));
}

#[test]
fn admin_routes_and_metrics() {
    let mut served =
        App::single(saying("first"), "[admin]\nlisten = '127.0.0.1:0'\ntoken = 'secret'").serve();
    let admin = served.admin_address();
    let mut facts = Facts::new();
    let canary = "canary=5&sticky=header:user&min_requests=9&error_margin=9&message=a";
    for (step, request) in [
        "GET /livez",
        "GET /readyz",
        &format!("POST /handlers/app/deploy?{canary}"),
        "GET /handlers/app",
        "POST /handlers/app/promote",
        "POST /handlers/app/promote",
        "POST /handlers/app/deploy?shadow=true",
        "GET /handlers",
        "GET /metrics",
        "POST /handlers/app/rollback",
        "POST /handlers/app/rollback?to=1",
        "POST /handlers/extra/deploy?route=/extra",
        "DELETE /handlers/extra",
        "GET /handlers/nobody",
        "POST /handlers/app/deploy?unknown=1",
        "PUT /handlers",
    ]
    .into_iter()
    .enumerate()
    {
        let (method, url) = request.split_once(' ').unwrap();
        // The canary might take this one, and its status must show a version that has had no request.
        if request != "GET /handlers/app" {
            served.get("/");
        }
        if url == "/handlers" && method == "GET" {
            eventually("a difference", || served.status()["candidate"]["shadow"]["differed"] != 0);
        }
        let body = if url.contains("/deploy") { saying(&step.to_string()) } else { Vec::new() };
        let reply = Connection::new(admin)
            .start(method, url, &["authorization: Bearer secret"], body)
            .reply();
        let answer = format!("{request} {}", reply.status);
        match serde_json::from_slice(&reply.body) {
            Ok(json) => describe_json(&json, &format!("{answer} "), &mut facts),
            Err(_) => facts.extend(
                reply.text().lines().filter(|line| !line.starts_with("# HELP")).map(|line| {
                    // A series with its labels' names, and without their values or its own.
                    let series =
                        if line.starts_with('#') { line } else { line.split(' ').next().unwrap() };
                    format!("{answer} {}", String::from_iter(series.split('"').step_by(2)))
                }),
            ),
        }
    }
    assert_keeps("admin.txt", &facts);
}
