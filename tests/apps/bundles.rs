//! Packing an app, and bundles that must be refused.

use std::fs;
use std::os::unix::fs::symlink;

use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};

use super::{SITE, host, site};
use crate::support::components::saying;
use crate::support::{App, Served};

fn packed(source: &App) -> Vec<u8> {
    source.run(&["pack", "-o", "out.wrack"]).success();
    fs::read(source.path("out.wrack")).unwrap()
}

fn sha256(content: &[u8]) -> String {
    format!("{:x}", Sha256::digest(content))
}

/// Writes a bundle as `docs/bundles.md` says to, with whatever `edit` does to its index.
fn by_hand(manifest: &str, edit: impl FnOnce(&mut Value)) -> Vec<u8> {
    let mut contents = [manifest.into(), saying("by hand")];
    let [manifest, component] =
        contents.each_ref().map(|bytes| json!({ "sha256": sha256(bytes), "size": bytes.len() }));
    let mut index = json!({
        "handlers": { "app": component },
        "mounted": [],
        "files": { "wrack.toml": manifest },
        "folders": [],
    });
    edit(&mut index);
    let index = index.to_string();
    let head = format!("wrack-bundle 1\n{} {}\n{index}\n", sha256(index.as_bytes()), index.len());
    contents.sort_by_key(|content| sha256(content));
    let entries = contents.map(|bytes| [sha256(&bytes).as_bytes(), b"\n", &bytes, b"\n"].concat());
    [head.as_bytes(), &entries.concat(), b"end\n"].concat()
}

fn manifest(settings: &str) -> String {
    format!("routes = [{{ path = '/', handler = 'app' }}]\n[handlers.app]\n{settings}")
}

/// Sends the bytes as they are, since `wrack deploy` would find the fault before the host could.
fn upload(served: &Served, bundle: &[u8]) -> String {
    served.ask_admin("POST /handlers/shop/deploy", bundle)
}

#[test]
fn the_same_sources_give_the_same_bytes_and_no_secret() {
    let source = || {
        site("one")
            .with("wrack.toml", format!("listen = '1'\n{SITE}[log]\nlevel = '${{LEVEL:-info}}'"))
            .with(".env", "LEVEL=s3cret")
            .with("public/.env", "KEY=s3cret")
            .with("public/notes.db", "SQLite format 3\0s3cret")
            .with("public/earlier.wrack", "wrack-bundle 1\ns3cret")
            .with("unnamed.txt", "s3cret")
    };
    let bundle = packed(&source());
    assert!(bundle == packed(&source()));
    assert!(!String::from_utf8_lossy(&bundle).contains("s3cret"));

    let source = source();
    let packing = source.run(&["pack", "-o", "out.wrack"]);
    assert_contains!(
        packing.stderr,
        "A host ignores `listen`, [log]",
        "public/notes.db is left out"
    );
    assert_contains!(packing.success(), "2 handlers and 2 files");
    assert_contains!(source.run(&["inspect", "out.wrack"]).success(), "pages", "public/style.css");

    assert_contains!(source.run(&["check", "out.wrack"]).failure(), "an app's bundle");

    let served = host("").with("shop.wrack", bundle).serve();
    served.app.run(&["deploy", "shop", "shop.wrack"]).success();
    assert_eq!(served.site_version(&[]), "one");
}

#[test]
fn a_manifest_and_a_migration_load_as_editors_save_them() {
    let utf16 = |text: &str| -> Vec<u8> {
        let text = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        text.encode_utf16().flat_map(u16::to_le_bytes).collect()
    };
    let source = site("one")
        .with("wrack.toml", utf16(&format!("{SITE}[databases.main]\nmigrations = 'db'")))
        .with("db/1_first.sql", utf16("CREATE TABLE first (id BIGINT);\n"));
    let served = host("").serve();
    assert_contains!(served.send(&source, &[]).success(), "migration 1 first");
    assert_eq!(served.site_version(&[]), "one");
}

#[test]
fn a_path_or_a_link_that_leads_outside_is_not_packed() {
    let outside = App::source().with("private", "text");
    let linked = site("one");
    symlink(outside.path("private"), linked.path("public/link")).unwrap();
    let to_secrets = site("one").with(".env", "A=b");
    symlink("../.env", to_secrets.path("public/link")).unwrap();
    let above = site("one").with("wrack.toml", SITE.replace("dir = 'public'", "dir = '..'"));
    for (source, cause) in
        [(linked, "leads outside"), (to_secrets, "never packed"), (above, "leads outside")]
    {
        assert_contains!(source.run(&["pack", "-o", "out.wrack"]).error(), cause);
        assert!(!source.path("out.wrack").exists());
    }
}

#[test]
fn a_bundle_written_from_the_manual_is_served_and_no_build_of_it_is_run() {
    let served = host("").serve();
    let ran = served.app.path("ran");
    let manifest = manifest(&format!("component = 'a.wasm'\nbuild = 'touch {}'", ran.display()));
    assert_contains!(upload(&served, &by_hand(&manifest, |_| ())), " 200 OK");
    assert_eq!(served.get("/").text(), "by hand");
    assert!(!ran.exists());
}

#[test]
fn a_bad_bundle_is_refused_with_its_cause_and_changes_nothing() {
    let served = host("[admin]\nmax_upload = '8MiB'").serve();
    served.send(&site("one"), &[]).success();
    let history = served.shop()["history"].take();

    let sound = packed(&site("two"));
    let mut altered = sound.clone();
    altered[sound.len() - 6] ^= 1;
    let edited = |edit: &dyn Fn(&mut Value)| by_hand(&manifest(""), edit);
    let with_file =
        |path: &str| edited(&|index| index["files"][path] = index["files"]["wrack.toml"].clone());
    let with_absent = |size: u64| {
        edited(&|index| index["files"]["a"] = json!({ "sha256": "0".repeat(64), "size": size }))
    };
    let many = edited(&|index| {
        let entry = index["files"]["wrack.toml"].clone();
        index["files"] = Map::from_iter((0..20_001).map(|n| (n.to_string(), entry.clone()))).into();
    });
    let asking = |settings: &str| by_hand(&manifest(settings), |_| ());
    let cases = [
        (sound[..sound.len() / 2].to_vec(), "cut short"),
        (sound[..sound.len() - 4].to_vec(), "cut short"),
        (altered, "altered"),
        (b"text".to_vec(), "not a file from `wrack pack`"),
        ([b"wrack-bundle 2", &sound[14..]].concat(), "a newer Wrack"),
        (with_absent(9 << 20), "max_upload"),
        (with_absent(u64::MAX), "too large"),
        (with_absent(1), "lacks the content of `a`"),
        (many, "too many files"),
        (with_file("../escaped"), "leads outside"),
        (with_file("/escaped"), "leads outside"),
        (with_file("wrack.toml/below"), "both a file and a folder"),
        (asking("dirs.'/d' = '..'"), "leads outside"),
        (asking("dirs.'/d' = { path = '/escaped', writable = true }"), "leads outside"),
        (asking("[[middleware]]\nuse = 'static'\ndir = '../..'"), "leads outside"),
        (asking("[databases.main]\nurl = 'sqlite://../escaped'"), "leads outside"),
        (asking("[databases.main]\nmigrations = '../..'"), "leads outside"),
    ];
    for (bundle, cause) in cases {
        let answer = upload(&served, &bundle);
        assert!(answer.starts_with("HTTP/1.0 4") && answer.contains(cause), "{cause}: {answer}");
    }
    assert_eq!((served.shop()["history"].take(), &*served.site_version(&[])), (history, "one"));
}
