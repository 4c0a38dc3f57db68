//! `token-auth`, `basic-auth` and `jwt-auth`.

use argon2::{Argon2, Params, PasswordHasher};
use headers::{Authorization, HeaderMapExt};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde_json::{Value, json};

use super::{app, serve};
use crate::support::{Reply, Served};

const SECRET: &str = "a secret of at least thirty-two bytes";

fn with(served: &Served, header: &str) -> Reply {
    served.request("GET", "/", &[header], "")
}

fn bearer(token: &str) -> String {
    format!("authorization: Bearer {}", token.trim())
}

fn hs256(secret: &str, claims: &Value) -> String {
    let key = EncodingKey::from_secret(secret.as_bytes()).unwrap();
    jsonwebtoken::encode(&Header::new(Algorithm::HS256), claims, &key).unwrap()
}

#[test]
fn a_token_is_needed_and_a_refused_request_starts_no_guest() {
    let served = serve(&[("token-auth", "tokens = ['first', 'second']")]);
    for header in
        ["a: b", "authorization: first", "authorization: Basic first", &bearer("firs"), &bearer("")]
    {
        let reply = with(&served, header);
        reply.failed_with(401);
        assert_eq!(reply.header("www-authenticate"), Some("Bearer"));
    }
    assert_eq!(served.request("GET", "/count", &["Authorization: bearer  first"], "").text(), "1");
    assert_eq!(with(&served, &bearer("second")).json()["identity"], "token-2");

    let served = serve(&[("token-auth", "tokens = 'key'\nheader = 'X-Api-Key'")]);
    assert_eq!(
        [with(&served, "x-api-key: key").status, with(&served, &bearer("key")).status],
        [200, 401]
    );
}

#[test]
fn a_password_is_checked_against_its_bcrypt_or_argon2_hash() {
    let argon2 = Argon2::from(Params::new(64, 1, 1, None).unwrap());
    let argon2 = argon2.hash_password_with_salt("pä:ss".as_bytes(), b"some salt").unwrap();
    let users = format!(
        "realm = 'Staff'\nusers = {{ admin = '$2y$04$abcdefghijklmnopqrstuu/LVz6MZlItEy42I2juLihZ66HnQx/cy', editor = '{argon2}' }}"
    );
    let served = serve(&[("basic-auth", &users)]);
    let sign_in = |name, password| {
        let mut headers = http::HeaderMap::new();
        headers.typed_insert(Authorization::basic(name, password));
        with(&served, &format!("authorization: {}", headers["authorization"].to_str().unwrap()))
    };

    // Twice, since the second time a right password is remembered.
    for _ in 0..2 {
        assert_eq!(sign_in("admin", "open sesame").json()["identity"], "admin");
        assert_eq!(sign_in("editor", "pä:ss").json()["identity"], "editor");
        for (name, password) in [
            ("admin", "open sesame "),
            ("admin", ""),
            ("editor", "open sesame"),
            ("nobody", "open sesame"),
        ] {
            sign_in(name, password).failed_with(401);
        }
    }
    assert_eq!(
        with(&served, "authorization: Basic !").header("www-authenticate"),
        Some(r#"Basic realm="Staff", charset="UTF-8""#)
    );
}

#[test]
fn a_jwt_needs_the_right_signature_time_audience_and_issuer() {
    let app = app(&[(
        "jwt-auth",
        &format!("secret = '{SECRET}'\naudience = 'shop'\nissuer = 'idp'\ncookie = 'jwt'"),
    )]);
    let served = app.serve_with(&[], &["--log-level", "trace"]);
    let good = json!({ "sub": "user-7", "exp": 4_102_444_800_u64, "aud": ["other", "shop"], "iss": "idp" });
    let token = hs256(SECRET, &good);
    let echo = with(&served, &bearer(&token)).json();
    assert_eq!(echo["identity"], "user-7");
    assert_eq!(serde_json::from_str::<Value>(echo["jwt-claims"].as_str().unwrap()).unwrap(), good);
    assert_eq!(with(&served, &format!("cookie: a=1; jwt={token}")).status, 200);

    let changed = |claim: &str, value: Value| {
        let mut claims = good.as_object().unwrap().clone();
        claims.insert(claim.into(), value);
        claims.retain(|_, value| !value.is_null());
        hs256(SECRET, &claims.into())
    };
    let unsigned = format!("eyJhbGciOiJub25lIn0.{}.", token.split('.').nth(1).unwrap());
    let mut bad = vec![hs256(&SECRET.to_uppercase(), &good), unsigned, "junk".into()];
    bad.extend([changed("exp", json!(1000)), changed("nbf", good["exp"].clone())]);
    bad.extend(
        ["exp", "aud", "iss"]
            .into_iter()
            .flat_map(|claim| [changed(claim, Value::Null), changed(claim, json!("x"))]),
    );
    for token in bad {
        with(&served, &bearer(&token)).failed_with(401);
    }
    let shown = served.settled_log() + &served.status().to_string();
    assert!(
        shown.contains("not valid at this time")
            && !shown.contains("eyJ")
            && !shown.contains(SECRET)
    );
}

#[test]
fn a_public_key_takes_only_its_own_algorithm() {
    let rs256 = (include_str!("../keys/rs256.pem"), include_str!("../keys/rs256.jwt"));
    let es256 = (include_str!("../keys/es256.pem"), include_str!("../keys/es256.jwt"));
    for ((key, token), (_, other)) in [(rs256, es256), (es256, rs256)] {
        let saved_on_windows = format!("\u{feff}{}", key.replace('\n', "\r\n"));
        let served = app(&[("jwt-auth", "public_key = 'key.pem'")])
            .with("key.pem", saved_on_windows)
            .serve();
        assert_eq!(with(&served, &bearer(token)).json()["identity"], "user-7");
        with(&served, &bearer(other)).failed_with(401);
        // Anyone can sign with the public key as if it were a shared secret.
        with(&served, &bearer(&hs256(key, &json!({ "exp": 4_102_444_800_u64 })))).failed_with(401);
    }
}

#[test]
fn a_browser_is_sent_to_the_login_page_and_other_clients_get_401() {
    let served = serve(&[("jwt-auth", &format!("secret = '{SECRET}'\nlogin = '/login'"))]);
    let reply = served.request("GET", "//orders?a=1&b=2", &["accept: text/html"], "");
    assert_eq!(
        (reply.status, reply.header("location")),
        (302, Some("/login?next=%2Forders%3Fa%3D1%26b%3D2"))
    );
    assert_eq!(served.get("/login?next=/").json()["identity"], Value::Null);
    for url in ["/orders", "/login/more", "/login/../orders"] {
        served.get(url).failed_with(401);
    }
}

#[test]
fn an_optional_jwt_lets_in_those_without_one_and_takes_its_own_scheme() {
    let options = format!("secret = '{SECRET}'\noptional = true\nscheme = 'Token'\ncookie = 'jwt'");
    let served = serve(&[("jwt-auth", &options)]);
    let token = hs256(SECRET, &json!({ "sub": "user-7", "exp": 4_102_444_800_u64 }));
    let expired = hs256(SECRET, &json!({ "sub": "user-7", "exp": 1000 }));
    assert_eq!(
        with(&served, &format!("authorization: token {token}")).json()["identity"],
        "user-7"
    );
    for header in ["accept: */*".into(), bearer(&token), format!("cookie: jwt={expired}")] {
        let reply = with(&served, &header);
        assert_eq!(reply.json()["identity"], Value::Null);
        assert_contains!(reply.all("vary").join(","), "authorization", "cookie");
    }
    let refused = with(&served, &format!("authorization: Token {expired}"));
    assert_eq!((refused.status, refused.header("www-authenticate")), (401, Some("Token")));
}
