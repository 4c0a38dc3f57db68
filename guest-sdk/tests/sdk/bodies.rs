//! Bodies as real clients send them, and the limits on them.

use proptest::prelude::*;
use serde_json::Value;
use wrack_sdk::prelude::*;
use wrack_sdk::test::Client;

use crate::mirror;

const FORM: &str = "application/x-www-form-urlencoded";
const JSON: &str = "application/json";
const MULTIPART: &str = "multipart/form-data; boundary=b";

fn send(content_type: &str, body: impl Into<Vec<u8>>) -> (u16, Value) {
    let reply = mirror().post("/").body(content_type, body).send();
    (reply.status().as_u16(), reply.json())
}

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

fn part(headers: &str, content: &str) -> String {
    format!("--b\r\nContent-Disposition: form-data; {headers}\r\n\r\n{content}\r\n")
}

#[test]
fn every_declared_encoding_gives_the_same_params() {
    let json = r#"{"a":"é€"}"#;
    for (content_type, body) in [
        ("Application/X-WWW-Form-URLencoded; Charset=\"UTF-8\"", b"a=%C3%A9%e2%82%ac".to_vec()),
        (FORM, "\u{feff}a=é€".into()),
        (&format!("{FORM};charset=ISO-8859-1"), b"a=%E9\x80".into()),
        (&format!("{FORM}; charset=utf-16le"), utf16("a=é%E2%82%AC", u16::to_le_bytes)),
        ("APPLICATION/JSON", format!("\u{feff}{json}\r\n").into()),
        ("application/vnd.api+json; charset=latin1", b"{\"a\":\"\xe9\x80\"}".into()),
        ("application/json; charset=UTF-16", utf16(json, u16::to_be_bytes)),
        ("text/json", utf16(&format!("\u{feff}{json}"), u16::to_le_bytes)),
        ("Multipart/Form-Data; charset=utf-8; BOUNDARY=\"b\"", format!("preamble\r\n{}--b--", part("NAME=a", "é€")).into()),
        (MULTIPART, b"--b \r\ncontent-type: text/plain; charset=windows-1252\r\ncontent-disposition: form-data; name=\"a\"\r\n\r\n\xe9\x80\r\n--b--\r\n".into()),
    ] {
        assert_eq!(send(content_type, body), (200, json!({ "a": "é€" })), "{content_type}");
    }
    assert_eq!(
        [send(JSON, "").1, send("text/plain", "a=1").1, send(JSON, "[1]").1],
        [json!({}), json!({}), json!({ "_json": [1] })]
    );
}

#[test]
fn a_files_name_is_read_as_each_kind_of_client_writes_it() {
    for (header, name) in [
        (r#"filename="naïve; name=x.txt""#, "naïve; name=x.txt"),
        (r#"filename="a%22b.txt""#, "a\"b.txt"),
        (r#"filename="a\"b.txt""#, "a\"b.txt"),
        (r#"filename="C:\Users\me\a.txt""#, "a.txt"),
        (r#"filename="../../a.txt""#, "a.txt"),
        ("filename=fallback; filename*=UTF-8''%E6%97%A5%E6%9C%AC.txt", "日本.txt"),
    ] {
        let body = part(&format!("{header}; name=\"f\""), "x\r\n--bx")
            + &part("name=none; filename=\"\"", "")
            + "--b--";
        let file = json!({ "name": name, "content_type": "application/octet-stream", "size": 7 });
        assert_eq!(send(MULTIPART, body).1, json!({ "f": file, "none": null }));
    }
}

#[test]
fn what_is_malformed_or_over_a_limit_is_refused_with_the_cause() {
    let nested = |depth| format!("{}1{}", r#"{"a":"#.repeat(depth), "}".repeat(depth));
    let list = |length| format!("[{}]", vec!["1"; length].join(","));
    let files = |count| part("name=f; filename=a", "").repeat(count) + "--b--";
    for (content_type, body, cause) in [
        (FORM, "a=%9g".into(), "two hexadecimal digits"),
        (FORM, "rate=100%".into(), "two hexadecimal digits"),
        (FORM, "a=%E9".into(), "not valid UTF-8"),
        (FORM, "a=%00".into(), "NUL"),
        (FORM, "a[b]=1&a=2".into(), "`a` conflicts"),
        (FORM, "a&".repeat(4097), "over 4096 params"),
        (FORM, format!("a{}", "[]".repeat(1 << 20)), "over 32 levels"),
        (JSON, "{\"a\": 1,}".into(), "line 1 column 9"),
        (JSON, "{} x".into(), "trailing characters"),
        (JSON, r#"{"\u0000":1}"#.into(), "NUL"),
        (JSON, nested(33), "over 32 levels"),
        (JSON, "[".repeat(1 << 20), "over 32 levels"),
        (JSON, list(100_001), "over 100000 params"),
        ("application/json; charset=utf-16le", "{".into(), "not valid UTF-16"),
        ("multipart/form-data", "x".into(), "no usable boundary"),
        (MULTIPART, part("name=a", "cut short"), "ends before its last boundary"),
        (MULTIPART, files(129), "over 128 files"),
    ] {
        let (status, answer) = send(content_type, body);
        assert!(
            status == 400 && answer["error"].as_str().unwrap().contains(cause),
            "{cause}: {answer}"
        );
    }
    for (content_type, body) in [
        (FORM, "a&".repeat(4096)),
        (JSON, nested(32)),
        (JSON, list(100_000)),
        (MULTIPART, files(128)),
    ] {
        assert_eq!(send(content_type, body).0, 200);
    }
    assert_eq!(send("application/json; charset=gbk", "{}").0, 415);
}

#[test]
fn a_part_with_no_name_is_skipped() {
    assert_eq!(
        send(MULTIPART, part("filename=a", "") + &part("name=b", "1") + "--b--"),
        (200, json!({ "b": "1" }))
    );
}

#[test]
fn an_app_can_raise_or_lower_the_limit_on_params() {
    let client = Client::new(|r: &Request| {
        r.set_max_params(5000);
        Ok::<_, Error>(r.params()?.require::<Vec<u8>>("a")?.len().to_string())
    });
    assert_eq!(client.post("/").body(FORM, "a=1&".repeat(5000)).send().text(), "5000");
    assert_eq!(client.post("/").json(&json!({ "a": vec![1; 5001] })).send().status(), 400);
}

#[test]
fn a_compressed_body_is_415() {
    let status = |coding| {
        mirror().post("/").header("content-encoding", coding).body(JSON, "{}").send().status()
    };
    assert_eq!(["gzip", "identity, BR", "identity"].map(status), [415, 415, 200]);
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn a_form_a_multipart_form_and_json_give_back_what_was_sent(text in r"[^\x00\x{feff}]{0,12}", bytes in any::<Vec<u8>>(), name in r#"[a-zé日 ;="]{1,8}"#) {
        let client = Client::new(|r: &Request| {
            let files: Vec<Upload> = r.params()?.require("f")?;
            let files = Vec::from_iter(files.iter().map(|file| (&file.name, &file.bytes)));
            Ok::<_, Error>(Json(json!([r.params()?.require::<String>("a[b]")?, files])))
        });
        prop_assert_eq!(client.post("/").form(&[("a[b]", &text)]).send().json(), json!([text, []]));
        prop_assert_eq!(client.post("/").json(&json!({ "a": { "b": text } })).send().json(), json!([text, []]));
        let file = ("f", &*name, &*bytes);
        prop_assert_eq!(client.post("/").multipart(&[("a[b]", &text)], &[file, file]).send().json(), json!([text, [[name, bytes], [name, bytes]]]));
    }

    #[test]
    fn any_multipart_body_gives_params_or_an_error(body in r#"(--b|--|\r\n|\r\n\r\n|content-disposition:|; name=|; filename\*?=|["\\'é]|a){0,14}"#) {
        prop_assert!(matches!(send(MULTIPART, body).0, 200 | 400));
    }
}
