//! How long an instance lives, and what the next one can see of it.

use std::thread;
use std::time::Duration;

use crate::support::components::Tiny;
use crate::support::{App, eventually};

/// Answers 409 if it finds a trace of an earlier call, and then leaves traces everywhere: in its
/// data, a global, a table, and `PAGES` pages that it grows into.
const SNOOP: &str = "
    (if (i32.or (i32.or (global.get $dirty) (i32.ne (memory.size) (i32.const 1)))
                (i32.or (i32.ne (i32.load8_u (i32.const 2048)) (i32.const 7))
                        (i32.eqz (ref.is_null (table.get (i32.const 1))))))
      (then (i32.store16 (i32.const 0) (i32.const 409))))
    (drop (memory.grow (i32.const PAGES)))
    (local.set $i (i32.const 32768))
    (loop $scan
      (if (i64.ne (i64.load (local.get $i)) (i64.const 0))
        (then (i32.store16 (i32.const 0) (i32.const 409))))
      (i64.store (local.get $i) (i64.const -1))
      (local.set $i (i32.add (local.get $i) (i32.const STEP)))
      (br_if $scan (i32.lt_u (local.get $i) (i32.mul (memory.size) (i32.const 65536)))))
    (global.set $dirty (i32.const 1))
    (i32.store8 (i32.const 2048) (i32.const 9))
    (table.set (i32.const 1) (ref.func $marker))";

fn snoop(pages: u32, step: u32) -> Vec<u8> {
    let module = r#"(global $dirty (mut i32) (i32.const 0)) (data (i32.const 2048) "\07")
                    (table 2 funcref) (func $marker) (elem declare func $marker)"#;
    let code = &SNOOP.replace("PAGES", &pages.to_string()).replace("STEP", &step.to_string());
    Tiny { module, code, ..Tiny::OK }.build()
}

#[test]
fn a_new_instance_sees_nothing_of_the_last_one() {
    // Within what the pool resets in place, beyond it, and scattered over every other page.
    for (pages, step) in [(2, 8), (100, 8), (100, 8192)] {
        let served = App::single(snoop(pages, step), "").serve();
        for _ in 0..20 {
            assert_eq!(served.get("/").status, 200, "{pages} pages in steps of {step}");
        }
    }
}

#[test]
fn the_same_search_finds_the_traces_in_a_reused_instance() {
    let served = App::single(snoop(2, 8), "isolation = 'reuse'").serve();
    assert_eq!([served.get("/").status, served.get("/").status], [200, 409]);
}

#[test]
fn a_reused_instance_retires_by_count() {
    let served = App::probe("reuse", "reuse_requests = 3").serve();
    let counts = [(); 5].map(|()| served.get("/count").text().to_owned());
    assert_eq!(counts, ["1", "2", "3", "1", "2"]);
}

#[test]
fn a_reused_instance_retires_when_idle() {
    let served = App::probe("reuse", "reuse_idle = '50ms'").serve();
    served.get("/count");
    eventually("a new instance", || {
        // Asking is using, so the instance has to be left alone in between.
        thread::sleep(Duration::from_millis(100));
        served.get("/count").text() == "1"
    });
}

#[test]
fn a_reused_instance_takes_one_request_at_a_time() {
    let served = App::probe("reuse", "").serve();
    assert_eq!(served.get("/count").text(), "1");
    let mut held = served.begin("/hold");
    served.await_log("holding", 1);
    assert_eq!(served.get("/count").text(), "1");

    served.app.release();
    assert_eq!(held.reply().text(), "released");
    assert_eq!(served.get("/count").text(), "3");
}

#[test]
fn a_client_that_hangs_up_stops_the_guest_and_its_instance_is_discarded() {
    let served = App::probe("reuse", "max_concurrency = 1\ntimeout = '1h'").serve();
    for (url, started) in [("/spin", "spinning"), ("/sleep", "sleeping")] {
        let client = served.begin(url);
        served.await_log(started, 1);
        drop(client);
        assert_eq!(served.get("/count").text(), "1");
    }
}
