//! A guest's stdout and stderr in the host's log.

use crate::support::App;

in_both_modes![
    each_line_is_tagged_with_its_handler_and_request,
    output_cannot_forge_a_line_or_drive_the_terminal,
    output_past_the_limit_is_dropped_for_that_request_only,
];

fn each_line_is_tagged_with_its_handler_and_request(mode: &str) {
    let served = App::probe(mode, "").serve();
    for word in ["first", "second"] {
        let id = served.request("POST", &format!("/print?{word}"), &[], "one\r\nno line break");
        let tags = format!("handler=app request_id={}", id.text());
        assert_contains!(
            served.settled_log(),
            format!("INFO out:one {tags} stream=stdout\n"),
            format!("INFO no line break {tags} stream=stdout\n"),
            format!("WARN err:{word} {tags} stream=stderr\n"),
        );
    }
}

fn output_cannot_forge_a_line_or_drive_the_terminal(mode: &str) {
    let served = App::probe(mode, "").serve();
    let id = served.request("POST", "/print", &[], b"a\rERROR forged\x1b[2J\xff");
    assert_contains!(served.log_of(id.text()), "out:a\\rERROR forged\\u{1b}[2J\u{fffd}");
}

fn output_past_the_limit_is_dropped_for_that_request_only(mode: &str) {
    let served = App::probe(mode, "max_log = '1KiB'").serve();
    for flood in ["x".repeat(100_000), "x\n".repeat(100_000)] {
        let log = served.log_of(served.request("POST", "/print", &[], flood).text());
        assert_eq!(log.matches("over `max_log`").count(), 1);
        assert!(log.len() < 2500, "{log}");
    }
    assert_contains!(served.log_of(served.get("/print?again").text()), "err:again");
}
