//! Every change is checked first, then migrates, and switches last.

use rustix::process::Signal;
use serde_json::json;

use super::{READING, RENAME, reading};
use crate::data::{self, insert};
use crate::support::components::{keeper, padded};
use crate::support::{Load, Served};

on_both_engines![
    a_reload_that_is_refused_applies_no_migration,
    no_request_meets_the_wrong_schema_in_a_reload,
    deploying_a_handler_says_which_migrations_are_pending,
];

fn serving(url: &str) -> Served {
    let served = reading(data::app(url, ""), "text").serve_with(&[], &["--no-watch"]);
    served.step(insert(1));
    served
}

fn answer(column: &str) -> String {
    json!([[{ column: "" }]]).to_string()
}

fn a_reload_that_is_refused_applies_no_migration(url: &str) {
    let served = serving(url);
    served.app.write("migrations/2_rename.sql", RENAME);
    served.app.write("app.wasm", &keeper()[..999]);
    served.signal(Signal::HUP);
    served.await_log("serves as before", 1);
    assert_eq!(served.get(READING).text(), answer("text"));
}

fn no_request_meets_the_wrong_schema_in_a_reload(url: &str) {
    let served = serving(url);
    let loads = [(); 3].map(|()| Load::start(&served, READING));
    reading(served.app.clone(), "body").write("migrations/2_rename.sql", RENAME);
    served.signal(Signal::HUP);
    served.await_log("the app is reloaded", 1);
    for load in loads {
        assert_eq!(load.finish(), [answer("text"), answer("body")]);
    }
}

fn deploying_a_handler_says_which_migrations_are_pending(url: &str) {
    let served = serving(url);
    served.app.write("migrations/2_rename.sql", RENAME);
    let deployed = served.deploy(padded(keeper(), 1), &[]);
    assert_contains!(deployed.stderr, "pending", "2 rename", "wrack db migrate");
    deployed.success();
    assert_eq!(served.get(READING).text(), answer("text"));
}

#[test]
fn no_request_meets_the_wrong_schema_in_a_deploy_of_an_app() {
    let served = crate::apps::host_for_keeper("").serve();
    served.send(&reading(crate::apps::keeper(""), "text"), &[]).success();
    served.step(insert(1));
    let loads = [(); 3].map(|()| Load::start(&served, READING));
    let renaming = reading(crate::apps::keeper(""), "body").with("migrations/2_rename.sql", RENAME);
    served.send(&renaming, &[]).success();
    for load in loads {
        assert_eq!(load.finish(), [answer("text"), answer("body")]);
    }
}
