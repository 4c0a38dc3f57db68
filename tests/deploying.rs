//! `wrack deploy`, `rollback`, `versions`, `remove` and `status` on a running host.

use std::thread;

use serde_json::{Value, json};

use crate::support::components::{Tiny, padded, probe, saying};
use crate::support::{App, Load, Served};

on_both_stores![
    versions_go_live_and_come_back_with_no_failed_request,
    a_changed_file_and_a_deploy_are_one_history_and_the_newest_is_live,
    deploying_what_is_live_changes_nothing,
    a_deploy_with_a_route_makes_a_handler_with_no_grants,
    a_version_must_pass_the_health_path_before_it_gets_traffic,
    a_mistake_is_one_line_and_changes_nothing,
    concurrent_deploys_end_in_one_order,
    status_counts_each_versions_requests_and_errors,
    old_versions_are_pruned_with_their_compiled_code,
];

fn numbers(served: &Served) -> Vec<u64> {
    let status = served.status();
    status["versions"].as_array().unwrap().iter().map(|v| v["number"].as_u64().unwrap()).collect()
}

fn versions_go_live_and_come_back_with_no_failed_request() {
    let served = App::single(saying("one"), "").serve();
    let load = Load::start(&served, "/");
    let step = |args: &[&str], answer: &str| {
        let said = served.app.run(args).success();
        assert_eq!(served.get("/").text(), answer, "{said}");
    };

    assert_contains!(
        served.deploy(saying("two"), &["-m", "a\nfix"]).success(),
        "app: version 2 (",
        "is live"
    );
    assert_eq!(served.get("/").text(), "two");
    served.deploy(saying("three"), &[]).success();
    step(&["rollback", "app"], "two");
    step(&["rollback", "app"], "one");
    step(&["rollback", "app", "--to", "3"], "three");
    assert_eq!(load.finish(), ["one", "two", "three", "two", "one", "three"]);

    let listing = served.app.run(&["versions", "app"]).success();
    assert_contains!(listing, "a\\nfix", "from app.wasm", "rollback  1        from version 2");
    assert!(
        listing.lines().nth(1).is_some_and(|line| line.starts_with("3 (") && line.contains("live"))
    );
}

fn a_changed_file_and_a_deploy_are_one_history_and_the_newest_is_live() {
    let served = App::single(saying("file"), "").serve();
    served.deploy(saying("deploy"), &[]).success();
    served.app.write("app.wasm", saying("file again"));
    served.await_answer("/", "file again");
    served.app.run(&["rollback", "app"]).success();
    assert_eq!((served.get("/").text(), numbers(&served)), ("deploy", vec![1, 2, 3]));
}

fn deploying_what_is_live_changes_nothing() {
    let served = App::probe("reuse", "").serve();
    served.get("/count");
    let before = served.status()["history"].clone();
    for flags in [&[][..], &["--canary", "5"], &["--shadow"]] {
        assert_contains!(served.deploy(probe(), flags).success(), "nothing to change");
    }
    assert_eq!((served.get("/count").text(), &served.status()["history"]), ("2", &before));
}

fn a_deploy_with_a_route_makes_a_handler_with_no_grants() {
    let app = App::single(saying("root"), "env.SECRET = 'granted'").with("new.wasm", probe());
    let served = app.serve();
    let deploy = |name, path| served.app.run(&["deploy", name, "new.wasm", "--route", path]);
    assert_contains!(deploy("new", "/").error(), "ties with");
    assert_contains!(deploy("new", "new").error(), "must start with `/`");
    assert_contains!(deploy("app", "/side-door").error(), "its routes are set by the host");
    assert_contains!(served.app.run(&["versions", "new"]).error(), "no handler named `new`");

    deploy("new", "/new").success();
    assert_contains!(deploy("new", "/new").success(), "nothing to change");
    assert_eq!(served.get("/new/env").text(), "{}");
    served.app.run(&["remove", "new"]).success();
    assert_eq!(served.get("/new/env").text(), "root");
    served.app.run(&["rollback", "new"]).success();
    deploy("new", "/moved").success();
    assert_eq!([served.get("/new/env").text(), served.get("/moved/env").text()], ["root", "{}"]);
}

fn a_version_must_pass_the_health_path_before_it_gets_traffic() {
    let served = App::single(saying("healthy"), "health_path = '/panic'\ntimeout = '1s'").serve();
    let with_code = |code| Tiny { code, ..Tiny::OK }.build();
    for (component, cause) in [
        (Tiny { status: 302, ..Tiny::OK }.build(), "GET /panic: it answered 302 Found"),
        (probe().into(), "the guest trapped"),
        (with_code("(loop (br 0))"), "no answer within `timeout`"),
    ] {
        for flags in [&[][..], &["--canary", "50"]] {
            assert_contains!(
                served.deploy(&component, flags).error(),
                "fails its health check",
                cause
            );
        }
    }
    served.app.write("app.wasm", with_code("unreachable"));
    served.await_log("refused app.wasm", 1);
    assert_eq!((served.get("/").text(), numbers(&served)), ("healthy", vec![1]));
}

fn a_mistake_is_one_line_and_changes_nothing() {
    let served =
        App::single(saying("old"), "[admin]\nmax_upload = '1MiB'\n[handlers.idle]").serve();
    let good = saying("good");
    served.app.write("good.wasm", &good);
    let run = |args: &[&str]| served.app.run(args);
    for (finished, cause) in [
        (
            served.deploy("text", &[]),
            "cannot deploy upload.wasm: refused the component for handler `app`: it is not",
        ),
        (served.deploy(&good[..good.len() - 99], &[]), "does not compile"),
        (served.deploy(padded(&good, 8 << 20), &[]), "over the limit of 1.0 MiB"),
        (served.deploy(&good, &["--canary", "0"]), "from 1 to 100"),
        (served.deploy(&good, &["-m", &"x".repeat(501)]), "at most 500"),
        (run(&["deploy", "app", "missing.wasm"]), "cannot read missing.wasm"),
        (run(&["deploy", "other", "good.wasm"]), "no handler named `other`"),
        (run(&["deploy", "../x", "good.wasm", "--route", "/x"]), "a name is up to 64 letters"),
        (run(&["deploy", "..", "good.wasm"]), "not a handler's name"),
        (run(&["deploy", "idle", "good.wasm", "--shadow"]), "nothing is live to compare with"),
        (run(&["remove", "a\nb"]), "no handler named `a\\nb`"),
        (run(&["rollback", "app"]), "no earlier version"),
        (run(&["rollback", "app", "--to", "7"]), "no version 7; it has [1]"),
        (run(&["promote", "app"]), "no canary or shadow"),
    ] {
        assert_contains!(finished.error(), cause);
    }
    assert_eq!((served.get("/").text(), numbers(&served)), ("old", vec![1]));
    assert_eq!(served.status()["history"].as_array().unwrap().len(), 1);

    let app = served.kill();
    assert_contains!(app.run(&["status"]).error(), "no host is running on", "wrack serve");
    assert_contains!(App::empty().run(&["rollback", "app"]).error(), "no host is running");
}

fn concurrent_deploys_end_in_one_order() {
    let served = App::single(saying("first"), "").serve();
    let mut outcomes: Vec<_> = thread::scope(|scope| {
        let app = &served.app;
        let deploy = |n: u32| {
            scope.spawn(move || {
                let file = format!("{n}.wasm");
                app.write(&file, saying(&n.to_string()));
                let outcome: Value =
                    serde_json::from_str(&app.run(&["deploy", "app", &file, "--json"]).success())
                        .unwrap();
                (outcome["live"]["number"].as_u64().unwrap(), n.to_string())
            })
        };
        Vec::from_iter((0..8).map(deploy))
            .into_iter()
            .map(|deploy| deploy.join().unwrap())
            .collect()
    });
    outcomes.sort();
    assert_eq!(Vec::from_iter(outcomes.iter().map(|(number, _)| *number)), Vec::from_iter(2..10));
    for (_, answer) in outcomes.iter().rev() {
        assert_eq!(served.get("/").text(), answer);
        served.app.run(&["rollback", "app"]).success();
    }
}

fn status_counts_each_versions_requests_and_errors() {
    let served = App::probe("request", "[handlers.idle]").serve();
    for url in ["/", "/", "/panic"] {
        served.get(url);
    }
    served.deploy(saying("new"), &[]).success();
    served.get("/");

    let status = served.status();
    let counts =
        |n: usize| json!([status["versions"][n]["requests"], status["versions"][n]["errors"]]);
    assert_eq!([counts(0), counts(1)], [json!([3, 1]), json!([1, 0])]);
    assert!(status["versions"][0]["p99_ms"].as_f64().unwrap() > 0.0);

    // From a folder below the app, too.
    let mut command = served.app.command(&[], &["status"]);
    let table =
        crate::support::Finished::from(command.current_dir(served.app.path("gate"))).success();
    let words: Vec<Vec<_>> = table.lines().map(|line| line.split_whitespace().collect()).collect();
    assert_eq!([&words[1][3..6], &words[2][3..5]], [&["live", "1", "0"][..], &["3", "1"]]);
    assert_eq!(words[3], ["idle", "-", "not", "deployed"]);
}

fn old_versions_are_pruned_with_their_compiled_code() {
    let served = App::single(saying("1"), "[limits]\nkeep_versions = 3").serve();
    (2..=6).for_each(|n| drop(served.deploy(saying(&n.to_string()), &[]).success()));
    assert_eq!(numbers(&served), [4, 5, 6]);
    assert_eq!(served.app.path(".wrack/compiled").read_dir().unwrap().count(), 3);
    assert_contains!(served.app.run(&["rollback", "app", "--to", "1"]).error(), "it has [4, 5, 6]");
    served.app.run(&["rollback", "app", "--to", "4"]).success();
    assert_eq!(served.get("/").text(), "4");
}
