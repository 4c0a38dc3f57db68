//! Each built-in middleware in front of a real handler, and the rules that they all share.

mod access_log;
mod auth;
mod cache;
mod embedded;
mod files;
mod narrowing;
mod requests;
mod responses;

use crate::support::{App, Served};

/// The probe at `/`, behind these entries. Each is its `use` and then its other keys.
fn app(entries: &[(&str, &str)]) -> App {
    let entries: String = entries
        .iter()
        .map(|(name, keys)| format!("[[middleware]]\nuse = '{name}'\n{keys}\n"))
        .collect();
    App::probe("reuse", &entries)
}

fn serve(entries: &[(&str, &str)]) -> Served {
    app(entries).serve()
}

#[test]
fn a_mistake_in_an_entry_is_a_manifest_error_that_shows_no_secret() {
    for (name, keys, line, problem) in [
        ("tokenauth", "", 1, "no middleware named `tokenauth`; did you mean `token-auth`?"),
        ("token-auth", "token = 'hunter2'", 3, "unknown key `token`; did you mean `tokens`?"),
        ("token-auth", "", 1, "at least one token"),
        ("token-auth", "tokens = ['hunter2', '${UNSET:- }']", 1, "none may be empty"),
        ("token-auth", "tokens = 'hunter2'\npath = '/admin/*'", 1, "leave out the `*`"),
        ("token-auth", "tokens = 'hunter2'\nhost = 'https://a.com'", 1, "is not a host"),
        ("etag", "weak = true", 3, "unknown key `weak`; this takes no options"),
        ("basic-auth", "users.a = 'hunter2'", 1, "not a bcrypt or Argon2 hash"),
        ("basic-auth", "users = 'hunter2'", 3, "expected a table"),
        ("jwt-auth", "secret = 'hunter2'", 1, "at least 32 bytes"),
        ("jwt-auth", "public_key = 'wrack.toml'", 1, "not a public RSA or P-256 key"),
        ("cors", "origins = '*'\ncredentials = true", 1, "cannot be `*`"),
        ("cors", "origins = 'example.com'", 1, "is not an origin"),
        ("static", "dir = 'none'", 1, "cannot read none"),
        ("static", "dir = 'wrack.toml'", 1, "is not a folder"),
        ("headers", "set.a = \"hunter2\\nb: c\"", 1, "`a` has a control character"),
        ("headers", "set.content-length = 1", 1, "the host's to set"),
        ("rate-limit", "per = '1s'", 1, "it needs `requests`"),
        ("rate-limit", "requests = 1\nper = 1", 4, "not a time"),
        ("redirect", "path = '/a'\nto = '/a/b'", 1, "redirect for ever"),
        ("error-pages", "pages.200 = 'a.html'", 1, "not an error status"),
        ("access-log", "format = 'xml'", 1, "common, combined or json"),
    ] {
        let error =
            App::new(&format!("[[middleware]]\nuse = '{name}'\n{keys}")).run(&["check"]).error();
        assert_contains!(error, format!("wrack.toml:{line}: "), problem);
        assert!(!error.contains("hunter2"), "{error}");
    }
}

#[test]
fn routes_shows_the_middleware_around_each_route_and_writes_no_log() {
    let app = App::new(
        "handlers.a = {}
         routes = [{ path = '/', handler = 'a' }, { path = '/admin/x', handler = 'a' }, { path = '/b', handler = 'a' }]
         middleware = [{ use = 'access-log', file = 'log/access' }, { use = 'token-auth', path = '/admin', tokens = 't' }]",
    );
    assert_eq!(
        app.run(&["routes"]).success(),
        "  ANY  /         -> a  through access-log, token-auth (/admin)\n\
        \x20 ANY  /admin/x  -> a  through access-log, token-auth\n\
        \x20 ANY  /b        -> a  through access-log\n"
    );
    assert!(!app.path("log").exists());
}
