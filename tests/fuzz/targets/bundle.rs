//! A bundle that is accepted has one spelling, and no path in it leads outside its folder.

#![no_main]

#[path = "../../../host/src/supply/bundle/format.rs"]
mod format;
#[path = "../../../host/src/supply/bundle/index.rs"]
mod index;

use std::path::{Component, Path};

fn check(bytes: &[u8]) {
    let Ok((head, contents)) = format::parse(bytes) else { return };
    for path in head.index.files.keys().chain(&head.index.folders) {
        assert!(Path::new(path).components().all(|part| matches!(part, Component::Normal(_))));
    }
    assert!(bytes.len() as u64 <= head.full_length());
    let contents = contents.iter().map(|(digest, place)| (&**digest, &bytes[place.clone()]));
    assert_eq!(format::write(&bytes[head.json], contents), bytes);
}

libfuzzer_sys::fuzz_target!(|input: (&str, &[u8], &[u8])| {
    let (paths, content, tail) = input;
    check(content);
    // No fuzzer finds a SHA-256, so the rest is given right digests around what it has chosen.
    check(&format::write(content, [].into_iter()));

    let entry = index::Entry { sha256: format::sha256(content), size: content.len() as u64 };
    let files = paths.lines().chain([index::MANIFEST]).map(|path| (path.into(), entry.clone()));
    let index = index::Index { files: files.collect(), ..Default::default() };
    let json = serde_json::to_vec(&index).unwrap();
    let sound = format::write(&json, [(&*entry.sha256, content)].into_iter());
    assert_eq!(format::parse(&sound).is_ok(), index.check().is_ok());
    check(&sound);
    check(&[&sound[..sound.len().saturating_sub(tail.len())], tail].concat());
});
