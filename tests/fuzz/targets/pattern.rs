//! A route's path and host parse or are refused, and what parses can be matched against anything.

#![no_main]

#[path = "../../../host/src/http"]
mod http {
    pub(crate) mod authority;
}
#[path = "../../../host/src/pipeline/routing/pattern.rs"]
mod pattern;

use std::collections::BTreeSet;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let (route, sample) = text.split_once('\n').unwrap_or((text, ""));
    if let Ok(host) = pattern::parse_host(route) {
        let written = if host.starts_with('.') { format!("*{host}") } else { host.clone() };
        assert_eq!(pattern::parse_host(&written), Ok(host));
    }
    let Ok(segments) = pattern::parse_path(route) else { return };
    let mut names = BTreeSet::new();
    for segment in &segments {
        let accepts = segment.accepts(sample.as_bytes());
        match segment {
            pattern::Segment::Literal(text) => assert_eq!(accepts, text == sample.as_bytes()),
            pattern::Segment::Capture { name, .. } => {
                assert!(!name.is_empty() && names.insert(name))
            }
        }
    }
});
