//! Requests with several cookies.

use jsonwebtoken::{EncodingKey, Header};
use serde_json::{Value, json};

use super::{TLS, behind};
use crate::data::{self, MEMORY, cookie};
use crate::support::{App, Browser};

/// The length of a real id, and no session's.
const ENDED: &str = "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA";

#[test]
fn chromiums_cookies_over_http_2_arrive_as_one_header() {
    let served = App::probe("request", TLS).with_certificate().serve();
    let Some(mut browser) = Browser::open("about:blank") else { return };
    browser.visit(&format!("https://{}/count", served.address));
    browser.evaluate("document.cookie = 'a=1'; document.cookie = 'b=2'");
    browser.visit(&format!("https://{}/", served.address));
    assert_eq!(
        browser.evaluate("performance.getEntriesByType('navigation')[0].nextHopProtocol"),
        "h2"
    );
    let echo: Value = serde_json::from_str(&browser.text("pre")).unwrap();
    let cookies = echo["headers"].as_array().unwrap().iter().filter(|header| header[0] == "cookie");
    assert_eq!(json!(Vec::from_iter(cookies)), json!([["cookie", "a=1; b=2"]]));
}

#[test]
fn a_cookie_that_is_not_utf_8_hides_no_other() {
    let served = App::probe("request", "").serve();
    let request =
        b"GET /cookie?theme HTTP/1.1\r\nhost: a\r\ncookie: city=Z\xFCrich; theme=dark\r\n\r\n";
    assert_eq!(served.connect().send(request).reply().text(), r#"Some("dark")"#);
}

#[test]
fn the_live_session_counts_wherever_it_stands_and_a_logout_ends_all() {
    let served = data::app(MEMORY, "[[middleware]]\nuse = 'session'").serve();
    let take =
        |step: Value, cookies: &[&str]| served.get_with(&data::url("/do", &json!([step])), cookies);
    let [one, two] = [1, 2].map(|user| cookie(&take(json!({ "remember": ["user", user] }), &[])));
    let ended = format!("cookie: wrack_session=junk; wrack_session={ENDED}");
    assert_eq!(take(json!({ "recall": "user" }), &[&ended, &one, &two]).json(), json!([1]));
    take(json!("destroy"), &[&ended, &one, &two]);
    assert_eq!(take(json!({ "recall": "user" }), &[&one, &two]).json(), json!([null]));
}

#[test]
fn a_csrf_token_may_match_any_of_its_cookies() {
    let served = data::app(MEMORY, "[[middleware]]\nuse = 'csrf'").serve();
    let page = served.get(&data::url("/do", &json!(["csrf_field"])));
    let token =
        format!("x-csrf-token: {}", page.json()[0].as_str().unwrap().rsplit('"').nth(1).unwrap());
    let stale = format!("cookie: wrack_csrf={ENDED}");
    assert_eq!(served.request("POST", "/do", &[&stale, &cookie(&page), &token], "[]").status, 200);
    assert_eq!(served.request("POST", "/do", &[&stale, &token], "[]").status, 403);
}

#[test]
fn a_jwt_may_be_in_any_of_its_cookies_and_its_subject_may_be_a_number() {
    let secret = "s".repeat(32);
    let served = behind("jwt-auth", &format!("secret = '{secret}'\ncookie = 'jwt'")).serve();
    let with = |subject: Value| {
        let claims = json!({ "sub": subject, "exp": u32::MAX });
        let token = jsonwebtoken::encode(
            &Header::default(),
            &claims,
            &EncodingKey::from_secret(secret.as_bytes()).unwrap(),
        );
        served.get_with("/", &[&format!("cookie: jwt=expired; jwt={}", token.unwrap())])
    };
    assert_eq!(with(json!(42)).json()["identity"], "42");
    assert_eq!(with(json!(true)).status, 401);
}
