//! Responses, errors, formats and views.

use std::collections::BTreeMap;

use askama::Template;
use wrack_sdk::prelude::*;
use wrack_sdk::test::{Client, Reply};

fn answer<T: IntoResponse>(make: impl Fn() -> T) -> Reply {
    Client::new(move |_: &Request| make()).get("/").send()
}

#[test]
fn each_kind_of_body_has_its_content_type() {
    for (reply, content_type, body) in [
        (answer(|| "é"), "text/plain; charset=utf-8", "é"),
        (answer(|| Html("<p>")), "text/html; charset=utf-8", "<p>"),
        (answer(|| Xml("<a/>")), "application/xml", "<a/>"),
        (answer(|| Json([1, 2])), "application/json", "[1,2]"),
        (answer(|| b"x".to_vec()), "application/octet-stream", "x"),
        (answer(|| "a,b".with_header("content-type", "text/csv")), "text/csv", "a,b"),
    ] {
        assert_eq!(
            (reply.status().as_u16(), reply.header("content-type"), reply.text()),
            (200, Some(content_type), body)
        );
    }
}

#[test]
fn users_text_cannot_break_out_of_a_header() {
    let redirect = answer(|| Redirect::to("/é\r\nx: y"));
    assert_eq!(
        (redirect.status().as_u16(), redirect.header("location")),
        (303, Some("/%C3%A9%0D%0Ax:%20y"))
    );
    let download = answer(|| Download::new("é\".csv", "a"));
    assert_eq!(
        download.header("content-disposition"),
        Some("attachment; filename=\"__.csv\"; filename*=UTF-8''%C3%A9%22.csv")
    );
    assert_eq!(answer(|| "".with_header("a", "b\nc: d")).status(), 500);
}

#[test]
fn cookies_have_safe_defaults_and_come_back_as_they_were_set() {
    let client = Client::new(|r: &Request| {
        let open = Cookie::build(("theme", "dark")).http_only(false).secure(false).path("/a");
        r.cookie("name")
            .unwrap_or_default()
            .with_cookie(("name", "é; x=y"))
            .with_cookie(open)
            .without_cookie("old")
    });
    let reply = client.get("/").https().header("cookie", "a=1; name=%C3%A9%3B%20x%3Dy").send();
    assert_eq!(reply.text(), "é; x=y");
    assert_eq!(
        Vec::from_iter(reply.0.headers().get_all("set-cookie")),
        [
            "name=%C3%A9%3B%20x%3Dy; HttpOnly; SameSite=Lax; Path=/; Secure",
            "theme=dark; SameSite=Lax; Path=/a",
            "old=; HttpOnly; SameSite=Lax; Path=/; Max-Age=0; Secure"
        ]
    );
}

#[test]
fn a_clients_error_is_explained_and_a_programmers_is_not() {
    let client = Client::new(|r: &Request| {
        r.get("client", || Err::<&str, _>(Error::invalid("<b>", "is taken")))?;
        r.get("bug", || Ok("secret".parse::<u8>()?.to_string()))?;
        r.get("json", || Ok(Json(BTreeMap::from([((1, 2), 3)])).with_status(StatusCode::CREATED)))
    });
    let fields = json!([{ "field": "<b>", "reason": "is taken" }]);
    assert_eq!(
        client.get("/client").send().json(),
        json!({ "error": "some params are not valid", "fields": fields })
    );
    let in_browser = client.get("/client").header("accept", "text/html").send();
    assert_eq!(
        (in_browser.status().as_u16(), in_browser.header("content-type")),
        (422, Some("text/plain; charset=utf-8"))
    );
    assert_eq!(client.get("/bug").send().json(), json!({ "error": "Internal Server Error" }));
    assert_eq!(client.get("/json").send().status(), 500);
}

#[test]
fn the_extension_then_accept_then_the_first_offer_chooses_the_format() {
    let client = Client::new(|r: &Request| {
        r.get("books", |id: u8| {
            Ok(Formats::new().html(|| Html("html")).json(move || id).xml(|| "<xml/>"))
        })
    });
    for (url, accept, status, body) in [
        ("/books/7", "", 200, "html"),
        ("/books/7", "application/*;q=0.5, application/xml", 200, "<xml/>"),
        ("/books/7.json", "text/html", 200, "7"),
        ("/books/7", "image/png", 406, r#"{"error":"this is only to be had as html, json, xml"}"#),
    ] {
        let reply = client.get(url).header("accept", accept).send();
        assert_eq!(
            (reply.status().as_u16(), reply.text(), reply.header("vary")),
            (status, body, Some("accept"))
        );
    }
}

#[test]
fn the_envelope_wraps_json_and_errors_and_can_suppress_the_status() {
    let client = Client::new(|r: &Request| {
        r.envelope();
        r.get("page", || Ok(Json(r.page(1)?.among(2).page)))?;
        r.get("text", || Ok("text"))?;
        r.delete("", || Ok(StatusCode::NO_CONTENT))?;
        r.post("", || Ok((StatusCode::CREATED, Json(r.params()?.require::<u8>("n")?))))
    });
    assert_eq!(client.get("/page").send().json()["meta"]["pages"]["next"], "/page?page=2");
    assert_eq!([client.get("/text").send().text(), client.delete("").send().text()], ["text", ""]);
    for (call, status, code) in [
        (client.post("?n=1"), 201, 201),
        (client.post("?n=x&suppress_response_codes=no"), 422, 422),
        (client.post("").form(&[("suppress_response_codes", "1")]), 200, 422),
        (client.post("?suppress_response_codes=true").body("application/json", "{"), 200, 400),
        (client.delete("?suppress_response_codes=true"), 200, 204),
    ] {
        let reply = call.send();
        assert_eq!((reply.status().as_u16(), &reply.json()["code"]), (status, &json!(code)));
    }
}

#[test]
fn views_escape_once_nest_and_use_named_paths() {
    #[derive(Template)]
    #[template(ext = "html", source = r#"<a href="{{ self::user(name) }}">{{ name }}</a>"#)]
    struct Link<'a> {
        name: &'a str,
    }
    impl askama::filters::HtmlSafe for Link<'_> {}

    #[derive(Template)]
    #[template(ext = "html", source = "<p>{{ link }}</p>")]
    struct Page<'a> {
        link: Link<'a>,
    }
    let client =
        Client::new(|_: &Request| View(Page { link: Link { name: "<b>" } })).mounted_at("/m");
    assert_eq!(
        client.get("/m").send().text(),
        r#"<p><a href="/m/users/%3Cb%3E">&#60;b&#62;</a></p>"#
    );
}

fn user(name: &str) -> Path {
    path!("users", name)
}
