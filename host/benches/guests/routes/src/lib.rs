//! An app of 5 routes, or of 500 in 25 branches. The benchmark asks for the last, `/y/t/7`.

use wrack_sdk::prelude::*;

wrack_sdk::handler!(app);

/// A branch whose routes each have code of their own, and whose last one says hello.
macro_rules! branch {
    ($branch:literal: $($name:literal)*) => {
        |r: &Request| {
            $(r.get($name, |id: u64| Ok(Json(json!({ concat!($branch, $name): id }))))?;)*
            r.get("t", |_: u64| Ok(Json(json!({ "message": "Hello, world!" }))))
        }
    };
}

#[cfg(not(feature = "large"))]
fn app(r: &Request) -> Routing {
    branches!(r, "y" => branch!("y": "a" "b" "c" "d"))
}

#[cfg(feature = "large")]
fn app(r: &Request) -> Routing {
    macro_rules! each {
        ($($branch:literal)*) => {
            branches!(r, $($branch => branch!($branch: "a" "b" "c" "d" "e" "f" "g" "h" "i" "j" "k" "l" "m" "n" "o" "p" "q" "r" "s")),*)
        };
    }
    each!("a" "b" "c" "d" "e" "f" "g" "h" "i" "j" "k" "l" "m" "n" "o" "p" "q" "r" "s" "t" "u" "v" "w" "x" "y")
}
