//! The Sequel adapter: the checks in `tests/fixtures-sequel`, and `examples/ruby`.

use std::fs;
use std::process::Command;

use crate::support::components::repository;
use crate::support::{App, Finished, Postgres, Served, skip, sqlite3};

on_both_engines![models_datasets_and_transactions_work, the_example_sells_no_more_than_it_has];

/// Serves a copy of a folder of the repository, if Ruby has the libraries that it needs.
fn serve(folder: &str, url: &str) -> Option<Served> {
    let ruby = Command::new("ruby").args(["-rerubi", "-rsequel", "-rsinatra/base", "-e0"]).output();
    if !ruby.is_ok_and(|run| run.status.success()) {
        return skip("Ruby with Erubi, Sequel and Sinatra");
    }
    let app = App::empty();
    let source = repository().join(folder).join(".");
    Finished::from(Command::new("cp").arg("-R").arg(source).arg(app.path(""))).success();
    // A developer may have run the app in its own folder.
    let _ = fs::remove_dir_all(app.path(".wrack"));
    Some(app.with(".env", format!("DATABASE_URL={url}")).serve_sharing_code())
}

/// What the engine's own shell prints for a query.
fn ask(served: &Served, url: &str, sql: &str) -> String {
    match url.strip_prefix("sqlite://") {
        Some(file) => sqlite3(&served.app.path(file), sql).trim().into(),
        None => Postgres::shared().unwrap().ask_in(url, sql),
    }
}

#[track_caller]
fn check(served: &Served, handler: &str, name: &str) {
    assert_eq!(served.get(&format!("/{handler}?{name}")).text(), "ok", "{name} in {handler}");
}

fn models_datasets_and_transactions_work(url: &str) {
    let Some(served) = serve("tests/fixtures-sequel", url) else { return };
    let list = served.get("/fresh");
    assert_contains!(list.text(), "life_of_a_model", "text_stays_text");
    for name in list.text().lines() {
        check(&served, "fresh", name);
        check(&served, "reused", name);
    }

    check(&served, "fresh", "transactions");
    assert_eq!(
        ask(&served, url, "SELECT name FROM authors ORDER BY name"),
        "committed\nrecovered\nreleased\nthrown"
    );

    check(&served, "fresh", "values");
    let blob = if url.starts_with("sqlite") { "X'00ff273f'" } else { r"'\x00ff273f'" };
    let stored = format!(
        "SELECT words, whole, ratio, amount, rough, day, document FROM samples
        WHERE NOT flag AND bytes = {blob} AND moment = '2026-01-31 09:30:00.250000Z'"
    );
    assert_eq!(
        ask(&served, url, &stored),
        r#"it's \ "é"?|-9223372036854775808|0.1|12345678901234567890.123456789|19.99|2026-01-31|["é?", 1]"#
    );
}

fn the_example_sells_no_more_than_it_has(url: &str) {
    let Some(served) = serve("examples/ruby", url) else { return };
    assert_contains!(served.get("/").text(), "Middlemarch", "George Eliot, 1871", "£12.95");
    assert_contains!(served.get("/?q=eMM").text(), "Emma");
    assert_contains!(served.get("/?q=%25").text(), "We have no book by that name.");
    assert_contains!(served.get("/books/1").text(), "23 December 1815", "Persuasion");
    assert_eq!(["/style.css", "/books/99"].map(|path| served.get(path).status), [200, 404]);
    assert_eq!(["/?q=%00", "/?q=%ff"].map(|path| served.get(path).status), [400, 400]);

    let form = ["content-type: application/x-www-form-urlencoded"];
    let order = |body: &str| served.request("POST", "/books/1/orders", &form, body);
    assert_eq!(order("customer=%3CO%27Brien%3F%3E&quantity=3").status, 303);
    for (body, reason) in [
        ("customer=Ann&quantity=3", "The quantity is more than we have."),
        ("customer=Ann&quantity=many", "The quantity must be from 1 to 99."),
        ("customer=+&quantity=1", "The customer is not present."),
    ] {
        let refusal = order(body);
        assert_eq!(refusal.status, 422);
        assert_contains!(refusal.text(), reason);
    }

    let sold = "SELECT customer, total, stock FROM orders JOIN books ON books.id = book_id";
    assert_eq!(ask(&served, url, sold), "<O'Brien?>|26.97|2");
    assert_contains!(served.get("/sales").text(), "£26.97", "&lt;O&#39;Brien?&gt; bought 3");
}
