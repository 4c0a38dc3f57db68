//! The README's tour, from a new app to a rollback on another host.

use std::fs;

use crate::data::cookie;
use crate::dev::scaffold_from;
use crate::support::components::repository;
use crate::support::{App, Finished, SHARED_TARGET, cargo_turn};

/// The README's listings of one language, in its tour.
fn listings(language: &str) -> Vec<String> {
    let readme = fs::read_to_string(repository().join("README.md")).unwrap();
    let tour = readme.split("\n## ").find(|section| section.starts_with("Deploy it")).unwrap();
    let blocks = tour.split("```").filter_map(|block| block.strip_prefix(language));
    blocks.map(String::from).collect()
}

#[test]
fn a_new_app_is_deployed_and_a_change_with_a_migration_is_previewed_promoted_and_rolled_back() {
    let _turn = cargo_turn();
    let laptop = scaffold_from("db", "notes");
    let served = App::new(&listings("toml")[0]).serve();
    let wrack = std::path::Path::new(env!("CARGO_BIN_EXE_wrack")).parent().unwrap().display();
    let path = format!("{wrack}:{}", std::env::var("PATH").unwrap());
    let scripts: Vec<_> =
        listings("sh").into_iter().filter(|text| !text.contains("wrack serve")).collect();
    let run = |step: usize| {
        let script =
            scripts[step].replace("../host/.wrack", served.app.path(".wrack").to_str().unwrap());
        let mut shell = std::process::Command::new(SHARED_TARGET[0]);
        shell.args(&SHARED_TARGET[1..]).args(["sh", "-ec", &script]).env("PATH", &path);
        Finished::from(shell.current_dir(laptop.path(""))).success()
    };
    let look = |headers: &[&str]| {
        let [page, style] =
            ["/", "/public/style.css"].map(|url| served.request("GET", url, headers, ""));
        assert_contains!(page.text(), "milk");
        [page.text().contains("★"), style.text().contains("ivory")]
    };

    run(0);
    let form = "content-type: application/x-www-form-urlencoded";
    assert_eq!(served.request("POST", "/notes", &[form], "text=milk").status, 303);
    let output = run(1);
    let link = crate::apps::preview_link(&served, &output);
    assert_eq!([look(&[]), look(&[&cookie(&served.get(&link))])], [[false; 2], [true; 2]]);
    run(2);
    assert_eq!(look(&[]), [true; 2]);
    assert_contains!(run(3), "stay applied", "2 add_mark");
    assert_eq!(look(&[]), [false; 2]);
}
