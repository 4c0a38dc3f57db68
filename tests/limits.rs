//! The limits on a guest, and on the machine that the host runs on.

use crate::support::components::{Tiny, saying};
use crate::support::{App, Connection};

in_both_modes![
    a_spinning_guest_stalls_nothing_on_one_core,
    memories_and_tables_share_one_budget,
    a_response_over_the_limit_is_500,
    the_host_starts_in_a_capped_address_space,
    the_host_refuses_instances_past_its_own_limit,
];

fn a_spinning_guest_stalls_nothing_on_one_core(mode: &str) {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let allowed = status.split_once("Cpus_allowed_list:").unwrap().1.trim_start();
    let core = allowed.split(|c: char| !c.is_ascii_digit()).next().unwrap();

    let others = "timeout = '1h'\n[server]\nheader_timeout = '1s'";
    let served = App::probe(mode, others).serve_with(&["taskset", "-c", core], &[]);
    let mut spinners = ["/spin"; 3].map(|url| served.begin(url));
    served.await_log("spinning", 3);

    assert_eq!(served.get("/count").status, 200);
    assert!(served.connect().rest().is_empty(), "a timer closes a silent connection");
    served.app.write("app.wasm", saying("swapped"));
    served.await_answer("/", "swapped");
    assert!(!spinners.iter_mut().any(Connection::has_news));
}

fn memories_and_tables_share_one_budget(mode: &str) {
    // 4 MiB in a second memory and 2 MiB in a table, to which the call adds 1 MiB of each.
    let module = "(memory $second 64) (table $table 262144 funcref)";
    let code =
        "(if (i32.lt_s (memory.grow $second (i32.const 16)) (i32.const 0)) (then unreachable))
                (if (i32.lt_s (table.grow $table (ref.null func) (i32.const 131072)) (i32.const 0))
                  (then unreachable))";
    let app = |memory: &str| {
        let settings = format!("isolation = '{mode}'\nmemory = '{memory}'");
        App::single(Tiny { module, code, ..Tiny::OK }.build(), &settings)
    };

    assert_contains!(app("6MiB").run(&["check"]).error(), "does not start", "6.0 MiB of memory");
    let served = app("8MiB").serve();
    assert_contains!(served.log_of(served.get("/").failed_with(500)), "8.0 MiB of memory");
    assert_eq!(app("8.1MiB").serve().get("/").status, 200);
}

fn a_response_over_the_limit_is_500(mode: &str) {
    let served = App::probe(mode, "max_response = '1MiB'").serve();
    assert_eq!(served.get("/bytes?1000000").body.len(), 1_000_000);
    assert_contains!(
        served.log_of(served.get("/bytes?1048577").failed_with(500)),
        "`max_response`"
    );
}

fn the_host_starts_in_a_capped_address_space(mode: &str) {
    // glibc reserves 64 MiB for each thread that allocates, and their number varies.
    let launcher = ["sh", "-c", r#"ulimit -v 1000000 && MALLOC_ARENA_MAX=1 exec "$@""#, "sh"];
    let served = App::probe(mode, "").serve_with(&launcher, &[]);
    assert_contains!(served.settled_log(), "no address space for an instance pool");
    assert_eq!(served.get("/allocate?32").text(), (32 << 20).to_string());
    served.get("/allocate?129").failed_with(500);
    assert_eq!(served.get("/count").text(), "1");
}

fn the_host_refuses_instances_past_its_own_limit(mode: &str) {
    let served = App::probe(mode, "[limits]\nmax_instances = 1").serve();
    let mut held = served.begin("/hold");
    served.await_log("holding", 1);
    assert_contains!(served.log_of(served.get("/").failed_with(503)), "`max_instances`");

    // A saturated host can still be given a fix.
    served.app.write("app.wasm", saying("fixed"));
    served.await_log("a new version is live", 2);
    served.app.release();
    assert_eq!(held.reply().text(), "released");
    assert_eq!(served.get("/").text(), "fixed");
}

#[test]
fn an_idle_instance_gives_way_to_another_handlers_request() {
    let other = "[handlers.other]\ncomponent = 'other.wasm'\n[[routes]]\npath = '/other'\nhandler = 'other'";
    let app = App::probe("reuse", &format!("[limits]\nmax_instances = 1\n{other}"));
    let served = app.with("other.wasm", saying("other")).serve();
    let answers =
        ["/count", "/count", "/other", "/count"].map(|url| served.get(url).text().to_owned());
    assert_eq!(answers, ["1", "2", "other", "1"]);
}

#[test]
fn the_stack_limit_can_be_set() {
    let served = App::probe("request", "[limits]\nstack = '32KiB'").serve();
    assert_eq!(served.get("/recurse?100").text(), "100");
    assert_contains!(served.log_of(served.get("/recurse?5000").failed_with(500)), "`stack`");
}

#[test]
fn overlapping_lists_cannot_make_the_host_copy_more_than_the_guest_may_hold() {
    // A million headers, each with the same 16 MiB value.
    let code = "(drop (memory.grow (i32.const 300)))
                (local.set $i (i32.const 65536))
                (loop $fill
                  (i32.store offset=12 (local.get $i) (i32.const 16777216))
                  (local.set $i (i32.add (local.get $i) (i32.const 16)))
                  (br_if $fill (i32.lt_u (local.get $i) (i32.const 16065536))))
                (i32.store (i32.const 4) (i32.const 65536))
                (i32.store (i32.const 8) (i32.const 1000000))";
    let served = App::single(Tiny { code, ..Tiny::OK }.build(), "").serve();
    assert_contains!(served.log_of(served.get("/").failed_with(500)), "too much data");
}

#[test]
fn a_guest_cannot_hoard_the_hosts_file_descriptors() {
    let served = App::probe("request", "").serve();
    assert_eq!(served.get("/hoard?20").text(), "20");
    let hoarder = served.get("/hoard?5000");
    assert!(hoarder.status == 500 || hoarder.text().parse::<u32>().unwrap() <= 4096);
}

#[test]
fn a_component_the_size_and_shape_of_an_interpreter_loads_with_the_defaults() {
    let libraries: String = (0..60)
        .map(|n| format!("(core module $lib{n} (func)) (core instance (instantiate $lib{n}))"))
        .collect();
    let heap = "x".repeat(18 << 20);
    let module = format!(
        r#"(table 100000 funcref) (memory $heap 600) (data (memory $heap) (i32.const 0) "{heap}")"#
    );
    let handler = Tiny { body: "large", component: &libraries, module: &module, ..Tiny::OK };
    assert_eq!(App::single(handler.build(), "").serve().get("/").text(), "large");
}
