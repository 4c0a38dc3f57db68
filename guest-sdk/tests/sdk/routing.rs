//! The routing tree.

use std::cell::Cell;

use wrack_sdk::FromSegment;
use wrack_sdk::prelude::*;
use wrack_sdk::test::Client;

/// The body of a 200, or else the status.
fn get(client: &Client<'_>, url: &str) -> String {
    let reply = client.get(url).send();
    if reply.status() == 200 { reply.text().into() } else { reply.status().as_str().into() }
}

#[test]
fn on_takes_a_prefix_is_the_rest_and_root_the_slash() {
    let client = Client::new(|r: &Request| {
        r.root(|| Ok("root"))?;
        r.is("exact", || r.any("", || Ok("exact")))?;
        r.get("robots.txt", || Ok("robots"))?;
        r.on("a/b", || {
            r.root(|| Ok("inner root"))?;
            r.on("c", || r.get("", |_: Rest| Ok("c")))?;
            r.on("where", |n: u8| {
                Err(Error::new(StatusCode::OK, format!("{n} {} {}", r.matched(), r.remaining()))
                    .into())
            })
        })?;
        r.get("a/b/late", || Ok("a branch that was entered has the last word"))
    })
    .mounted_at("/m");
    for (url, answer) in [
        ("/m", "root"),
        ("/m/", "root"),
        ("/m/exact", "exact"),
        ("/m/%65xact.json", "exact"),
        ("/m/exact/", "404"),
        ("/m/exactly", "404"),
        ("/m/exact.php", "404"),
        ("/m/robots.txt", "robots"),
        ("/m/a/b/", "inner root"),
        ("/m/a/b", "404"),
        ("/m/a%2Fb/", "404"),
        ("/m/a.json/b/", "404"),
        ("/m/a/b/c/d/e", "c"),
        ("/m/a/b/late", "404"),
        ("/m/a/b/where/7/x%20y", r#"{"error":"7 /m/a/b/where/7 /x%20y"}"#),
    ] {
        assert_eq!(get(&client, url), answer, "{url}");
    }
}

#[test]
fn segments_match_by_their_types_and_arrive_decoded() {
    struct Hex(u32);
    impl FromSegment for Hex {
        fn parse(text: &str) -> Option<Self> {
            u32::from_str_radix(text.strip_prefix("0x")?, 16).ok().map(Self)
        }
    }
    let client = Client::new(|r: &Request| {
        r.get("", |n: u8| Ok(format!("u8 {n}")))?;
        r.get("", |n: i64| Ok(format!("i64 {n}")))?;
        r.get("", |Hex(n): Hex| Ok(format!("hex {n}")))?;
        r.get("", |id: Uuid| Ok(format!("uuid {}", id.as_u128())))?;
        r.get("", |slug: Slug| Ok(format!("slug {slug}")))?;
        r.get("", |word: Word| Ok(format!("word {word}")))?;
        r.get("", |text: String| Ok(format!("text {text}")))?;
        r.get("by/date", |year: u16, month: Option<u8>| Ok(format!("{year} {month:?}")))?;
        r.get("the/files", |Rest(path): Rest| Ok(format!("[{path}]")))
    });
    for (url, answer) in [
        ("/255.json", "u8 255"),
        ("/256", "i64 256"),
        ("/-1", "i64 -1"),
        ("/+1", "text +1"),
        ("/12x", "slug 12x"),
        ("/0xff", "hex 255"),
        ("/00000000-0000-0000-0000-00000000000A", "uuid 10"),
        ("/my-post", "slug my-post"),
        ("/Caf%C3%A9_1", "word Café_1"),
        ("/a--b%2F%2541.json", "text a--b/%41.json"),
        ("/%FF", "404"),
        ("/a%00", "404"),
        ("/by/date/2026", "2026 None"),
        ("/by/date/2026/7", "2026 Some(7)"),
        ("/by/date/2026/x", "404"),
        ("/the/files", "[]"),
        ("/the/files/a%20b/c.json", "[a b/c.json]"),
        ("/the/files/..%2Fsecret", "404"),
    ] {
        assert_eq!(get(&client, url), answer, "{url}");
    }
}

#[test]
fn code_at_a_branch_runs_once_and_can_leave_early() {
    let loads = Cell::new(0);
    let client = Client::new(|r: &Request| {
        r.get("public", || Ok("public"))?;
        r.context("identity").ok_or(Redirect::to("/login"))?;
        r.on("books", |id: u8| {
            loads.set(loads.get() + 1);
            let title = (id == 1).then_some("Dune").or_not_found()?;
            r.post("", || Ok("posted"))?;
            r.get("title", || Ok(title))
        })
    });
    let signed_in = |url| client.get(url).context("identity", "user-7").send();
    assert_eq!([get(&client, "/public"), get(&client, "/books/1/title")], ["public", "303"]);
    assert_eq!((signed_in("/books/1/title").text(), loads.get()), ("Dune", 1));
    assert_eq!(signed_in("/books/2/title").status(), 404);
}

#[test]
fn a_path_with_the_wrong_verb_is_405_with_what_it_allows() {
    let client = Client::new(|r: &Request| {
        r.get("a", || Ok("get"))?;
        r.put("b", || Ok("other path"))?;
        r.on("a", || {
            r.patch("", || Ok("patch"))?;
            r.delete("deeper", || Ok("other path"))
        })
    });
    let ask = |method| client.request(method, "/a").send();
    for (method, status) in [(Method::POST, 405), (Method::OPTIONS, 204)] {
        let reply = ask(method);
        assert_eq!(
            (reply.status().as_u16(), reply.header("allow")),
            (status, Some("GET, HEAD, OPTIONS, PATCH"))
        );
    }
    assert_eq!(
        [Method::HEAD, Method::PATCH].map(|method| ask(method).text().to_owned()),
        ["get", "patch"]
    );
    assert_eq!(client.post("/c").send().status(), 404);
}

#[test]
fn named_branches_dispatch_on_one_segment_and_a_mounted_app_has_its_own_root() {
    fn blog(r: &Request) -> Routing {
        r.root(|| Ok(path!("posts", 1).to_string()))
    }
    fn books(r: &Request) -> Routing {
        r.get("", || Ok(path!("books").to_string()))?;
        r.mount_app("blog", blog)
    }
    let client = Client::new(|r: &Request| {
        branches!(r, "books" | "novels" => books, "empty" => |_| Ok(wrack_sdk::NoMatch))?;
        r.any("", |_: Rest| Ok("after"))
    })
    .mounted_at("/m");
    for (url, answer) in [
        ("/m/novels.json", "/m/books"),
        ("/m/books/blog", "/m/books/blog/posts/1"),
        ("/m/books/blog/x", "404"),
        ("/m/empty", "404"),
        ("/m/other", "after"),
    ] {
        assert_eq!(get(&client, url), answer, "{url}");
    }
}
