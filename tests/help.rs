//! What the command tells people and their tools about itself.

use std::fs;
use std::process::Command;

use crate::support::components::repository;
use crate::support::{App, Finished, python_with};

#[test]
fn every_command_has_help_with_an_example_of_itself() {
    let app = App::empty();
    let mut waiting = vec![String::new()];
    let mut seen = 0;
    while let Some(command) = waiting.pop() {
        let help = app.run(&Vec::from_iter(command.split_whitespace().chain(["--help"]))).success();
        let (_, examples) = help.split_once("\nExample").unwrap_or_else(|| panic!("{help}"));
        assert_contains!(examples, format!("wrack{command}"));
        let list = help
            .split_once("Commands:\n")
            .map_or("", |(_, rest)| rest)
            .lines()
            .take_while(|line| !line.is_empty());
        let names =
            list.filter_map(|line| line.split_whitespace().next()).filter(|&name| name != "help");
        waiting.extend(names.map(|name| format!("{command} {name}")));
        seen += 1;
    }
    assert!(seen > 25);
}

#[test]
fn bash_completes_a_command_and_a_flag() {
    let app = App::empty();
    app.write("completions", app.run(&["completions", "bash"]).success());
    let complete = |words: &str| {
        let script = format!(
            r#"source completions; COMP_WORDS=({words}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
            _wrack wrack "${{COMP_WORDS[-1]}}" "${{COMP_WORDS[-2]}}"; echo "${{COMPREPLY[*]}}""#
        );
        Finished::from(Command::new("bash").args(["-c", &script]).current_dir(app.path("")))
            .success()
    };
    assert_eq!(
        [complete("wrack roll"), complete("wrack deploy --can")],
        ["rollback\n", "--canary\n"]
    );
}

#[test]
fn the_schema_takes_every_manifest_in_the_examples_and_the_manual_and_no_mistake() {
    const CHECK: &str = "import json, sys, tomllib, jsonschema
schema = json.load(open('schema'))
for file in sys.argv[1:]:
    try:
        jsonschema.validate(tomllib.load(open(file, 'rb')), schema)
        print('taken')
    except jsonschema.ValidationError as error:
        print(error.message)";
    let Some(python) = python_with("tomllib, jsonschema") else { return };
    let app = App::empty();
    app.write("schema", app.run(&["schema"]).success());
    let verdicts = |manifests: &[String]| {
        let files = manifests.iter().enumerate().map(|(n, text)| {
            app.write(&n.to_string(), text);
            n.to_string()
        });
        Finished::from(
            Command::new(python).args(["-c", CHECK]).args(files).current_dir(app.path("")),
        )
        .success()
    };

    let read = |folder: &str, file: &'static str| {
        let entries = fs::read_dir(repository().join(folder)).unwrap().flatten();
        entries.filter_map(move |entry| {
            fs::read_to_string(if file.is_empty() { entry.path() } else { entry.path().join(file) })
                .ok()
        })
    };
    let mut good = Vec::from_iter(read("examples", "wrack.toml"));
    for page in read("docs", "") {
        let blocks = page.split("```toml\n").skip(1).filter_map(|rest| rest.split("```").next());
        // The rest are Cargo's.
        good.extend(blocks.filter(|block| !block.contains("dependencies]")).map(String::from));
    }
    assert!(good.len() > 15);
    assert_eq!(verdicts(&good), "taken\n".repeat(good.len()));

    let bad = [
        "handlers.a.tiemout = '1s'",
        "handlers.a.timeout = 5",
        "routes = [{ path = '/' }]",
        "middleware = [{ use = 'corz' }]",
        "middleware = [{ use = 'cors', tokens = 'a' }]",
    ];
    assert!(!verdicts(&bad.map(String::from)).contains("taken"));
}
