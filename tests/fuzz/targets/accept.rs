//! Whatever an `Accept` header says, the choice among all offers is one that would be taken alone.

#![no_main]

#[path = "../../../guest-sdk/src/response/accept.rs"]
mod accept;

const OFFERS: [&str; 4] =
    ["text/html; charset=utf-8", "application/json", "application/xml", "text/csv"];

libfuzzer_sys::fuzz_target!(|text: &str| {
    let best = |offers: &[&str]| accept::best(text.lines(), offers.iter().copied());
    match best(&OFFERS) {
        Some(index) => assert_eq!(best(&OFFERS[index..=index]), Some(0)),
        None => assert!(OFFERS.iter().all(|offer| best(&[offer]).is_none())),
    }
});
