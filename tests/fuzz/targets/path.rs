//! A normal path is its own normal form, and has nothing left that could be read as another path.

#![no_main]

#[path = "../../../host/src/http/path.rs"]
mod path;

use percent_encoding::percent_decode_str;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Ok(normal) = path::normalize(text) else { return };
    assert_eq!(path::normalize(&normal).as_deref(), Ok(&*normal));
    assert!(normal.starts_with('/') && !normal.contains("//"));
    assert!(normal.bytes().all(|byte| byte.is_ascii_graphic()));
    for segment in normal.split('/') {
        let decoded: Vec<_> = percent_decode_str(segment).collect();
        assert!(decoded != b"." && decoded != b".." && !decoded.contains(&0));
    }
});
