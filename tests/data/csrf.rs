//! The `csrf` middleware and its form helper.

use super::{MEMORY, app, cookie, steps};
use crate::support::{Reply, Served};

const FORM: &str = "content-type: application/x-www-form-urlencoded";

fn serve() -> Served {
    app(MEMORY, "[[middleware]]\nuse = 'csrf'\ntrusted_origins = 'https://admin.example.com'")
        .serve()
}

fn token(page: &Reply) -> String {
    let field = page.json()[0].as_str().unwrap().to_owned();
    let token = field.strip_prefix(r#"<input type="hidden" name="_csrf" value=""#).unwrap();
    token.trim_end_matches("\">").into()
}

#[test]
fn a_change_needs_a_token_that_matches_the_cookie() {
    let served = serve();
    assert_eq!(served.get(&steps!("/do",)).header("set-cookie"), None);
    let form = steps!("/do", "csrf_field");
    let first = served.get(&form);
    let stranger = served.get(&form);
    let cookie = cookie(&first);
    let second = served.request("GET", &form, &[&cookie], "");
    assert!(second.header("set-cookie").is_none() && token(&second) != token(&first));

    let send = |method, headers: &[&str], body: String| {
        served.request(method, &steps!("/do",), headers, body).status
    };
    assert_eq!(send("POST", &[&cookie, FORM], format!("a=1&_csrf={}", token(&first))), 200);
    assert_eq!(
        send("DELETE", &[&cookie, &format!("x-csrf-token: {}", token(&second))], String::new()),
        200
    );
    let part = format!(
        "--b\r\ncontent-disposition: form-data; name=\"_csrf\"\r\n\r\n{}\r\n--b--\r\n",
        token(&first)
    );
    assert_eq!(
        send("POST", &[&cookie, "content-type: multipart/form-data; boundary=b"], part),
        200
    );

    assert_eq!(send("POST", &[FORM], format!("_csrf={}", token(&first))), 403);
    for wrong in
        [String::new(), "_csrf=".into(), "_csrf=%ff".into(), format!("_csrf={}", token(&stranger))]
    {
        assert_eq!(send("PUT", &[&cookie, FORM], wrong), 403);
    }
}

#[test]
fn a_good_token_from_another_origin_is_refused() {
    let served = serve();
    let page = served.get(&steps!("/do", "csrf_field"));
    let cookie = cookie(&page);
    let token = format!("x-csrf-token: {}", token(&page));
    for (headers, status) in [
        (&["origin: http://localhost"][..], 200),
        (&["origin: null", "sec-fetch-site: same-origin"], 200),
        (&["origin: https://admin.example.com", "sec-fetch-site: same-site"], 200),
        (&["origin: http://localhost:81"], 403),
        (&["origin: null"], 403),
        (&["origin: https://www.example.com", "sec-fetch-site: same-site"], 403),
    ] {
        let all = [&[&*cookie, &token], headers].concat();
        assert_eq!(served.request("POST", &steps!("/do",), &all, "").status, status, "{headers:?}");
    }
}
