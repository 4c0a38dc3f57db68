//! Every way of replacing a file on disk swaps the handler, and fails no request.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::symlink;
use std::time::SystemTime;

use crate::support::components::{probe, saying};
use crate::support::{App, Load, Served, eventually};

in_both_modes![
    a_file_is_followed_however_it_is_replaced,
    a_request_finishes_on_the_version_it_started_on,
];

/// Runs each step, waits for its answer, and asserts that traffic saw each version once, in order.
fn assert_swaps(served: &Served, url: &'static str, steps: &[&dyn Fn(Vec<u8>)]) {
    for (step, replace) in steps.iter().enumerate() {
        let old = format!("v{step}");
        let new = format!("v{}", step + 1);
        let load = Load::start(served, url);
        replace(saying(&new));
        served.await_answer(url, &new);
        assert_eq!(load.finish(), [old, new]);
    }
}

fn assert_every_replacement_swaps(served: &Served, url: &'static str, file: &str) {
    let path = served.app.path(file);
    let staged = served.app.path("staged");
    let set_modified = |time| File::open(&path).unwrap().set_modified(time).unwrap();
    let overwrite = |new| fs::write(&path, new).unwrap();
    let rename_over = |new| {
        fs::write(&staged, new).unwrap();
        fs::rename(&staged, &path).unwrap();
    };
    let delete_and_create = |new| {
        fs::remove_file(&path).unwrap();
        overwrite(new);
    };
    let backdate = |new| {
        overwrite(new);
        set_modified(SystemTime::UNIX_EPOCH);
    };
    // The second time, the file has the same inode, size and mtime as before.
    assert_swaps(
        served,
        url,
        &[&overwrite, &rename_over, &delete_and_create, &backdate, &backdate],
    );
}

fn a_file_is_followed_however_it_is_replaced(mode: &str) {
    let served = App::single(saying("v0"), &format!("isolation = '{mode}'")).serve();
    assert_every_replacement_swaps(&served, "/", "app.wasm");
}

fn a_request_finishes_on_the_version_it_started_on(mode: &str) {
    let served = App::probe(mode, "").serve();
    let mut held = served.begin("/hold");
    served.await_log("holding", 1);
    served.app.write("app.wasm", saying("new"));
    served.await_answer("/", "new");

    served.app.release();
    assert_eq!(held.reply().text(), "released");
    assert_eq!(served.get("/").text(), "new");
}

#[test]
fn a_file_in_the_handlers_folder_is_followed_however_it_is_replaced() {
    let served = App::new("handlers_dir = 'h'").with("h/a.wasm", saying("v0")).serve();
    assert_every_replacement_swaps(&served, "/a", "h/a.wasm");
}

#[test]
fn a_link_flipped_as_in_a_kubernetes_volume_swaps() {
    for manifest in [
        "handlers_dir = 'v'",
        "handlers.a.component = 'v/a.wasm'\nroutes = [{ path = '/a', handler = 'a' }]",
    ] {
        let app = App::new(manifest).with("v/..0/a.wasm", saying("v0"));
        symlink("..0", app.path("v/..data")).unwrap();
        symlink("..data/a.wasm", app.path("v/a.wasm")).unwrap();
        let served = app.serve();
        let flip = |from: &'static str, to: &'static str| {
            let app = &served.app;
            move |new| {
                app.write(&format!("v/{to}/a.wasm"), new);
                symlink(to, app.path("v/..data_tmp")).unwrap();
                fs::rename(app.path("v/..data_tmp"), app.path("v/..data")).unwrap();
                fs::remove_dir_all(app.path("v").join(from)).unwrap();
            }
        };
        assert_swaps(&served, "/a", &[&flip("..0", "..1"), &flip("..1", "..2")]);
    }
}

#[test]
fn a_file_is_followed_after_its_whole_folder_is_replaced() {
    let served = App::empty()
        .with("out/a.wasm", saying("v0"))
        .serve_with(&[], &["out/a.wasm", "--state", "state"]);
    let rebuild = |new| {
        fs::remove_dir_all(served.app.path("out")).unwrap();
        served.app.write("out/a.wasm", new);
    };
    assert_swaps(&served, "/", &[&rebuild, &rebuild]);
}

#[test]
fn a_file_that_is_truncated_half_written_and_finished_later_fails_no_request() {
    let served = App::single(saying("old"), "").serve();
    let load = Load::start(&served, "/");
    let new = saying("new");
    let (first, second) = new.split_at(new.len() / 2);

    let mut file = File::create(served.app.path("app.wasm")).unwrap();
    served.await_log("it is empty", 1);
    file.write_all(first).unwrap();
    served.await_log("refused app.wasm", 2);
    assert_eq!(served.get("/").text(), "old");
    file.write_all(second).unwrap();
    served.await_answer("/", "new");
    assert_eq!(load.finish(), ["old", "new"]);
}

#[test]
fn the_handlers_folder_adds_and_removes_routes_and_a_named_file_outlives_deletion() {
    let manifest = "handlers_dir = 'h'\nhandlers.kept.component = 'kept.wasm'\nroutes = [{ path = '/kept', handler = 'kept' }]";
    let app =
        App::new(manifest).with("kept.wasm", saying("kept")).with("h/index.wasm", saying("index"));
    let served = app.serve();
    fs::remove_file(served.app.path("kept.wasm")).unwrap();

    for round in ["first", "second"] {
        assert_eq!(served.get("/blog/1").text(), "index");
        served.app.write("h/blog.wasm", saying(round));
        served.await_answer("/blog/1", round);
        fs::remove_file(served.app.path("h/blog.wasm")).unwrap();
        served.await_answer("/blog/1", "index");
    }
    fs::remove_file(served.app.path("h/index.wasm")).unwrap();
    eventually("404", || served.get("/").status == 404);
    assert_eq!(served.get("/kept").text(), "kept");
}

#[test]
fn a_stray_or_broken_file_in_the_handlers_folder_takes_no_route() {
    let served = App::new("handlers_dir = 'h'").with("h/index.wasm", saying("index")).serve();
    for stray in ["h/.a.wasm", "h/a.wasm.tmp", "h/a copy.wasm", "h/a.wasm.d/x"] {
        served.app.write(stray, saying("stray"));
    }
    served.app.write("h/b.wasm", "broken");
    served.await_log("refused h/b.wasm", 1);
    for url in ["/a", "/.a", "/a%20copy", "/b"] {
        assert_eq!(served.get(url).text(), "index");
    }
    assert_eq!(served.settled_log().matches("h/a copy.wasm is not served").count(), 1);
}

#[test]
fn a_table_gives_a_file_in_the_handlers_folder_its_grants() {
    let app =
        App::new("handlers_dir = 'h'\nhandlers.a.env.KEY = 'granted'").with("h/a.wasm", probe());
    let served = app.serve();
    served.app.write("h/b.wasm", probe());
    assert_eq!(served.get("/a/env").text(), r#"{"KEY":"granted"}"#);
    served.await_answer("/b/env", "{}");
}

#[test]
fn no_watch_keeps_the_first_version() {
    let watching = App::single(saying("old"), "").serve();
    let file = watching.app.path("app.wasm");
    let fixed =
        App::empty().serve_with(&[], &[file.to_str().unwrap(), "--no-watch", "--state", "state"]);
    for version in ["new", "newer"] {
        watching.app.write("app.wasm", saying(version));
        watching.await_answer("/", version);
    }
    assert_eq!(fixed.get("/").text(), "old");
}
