//! The templates of `wrack new` that are not in Rust.

use crate::support::{App, program};

#[test]
fn each_makes_an_app_that_answers() {
    for (template, tool) in
        [("rack", "ruby"), ("flask", "python3"), ("fastapi", "python3"), ("hono", "node")]
    {
        let Some(()) = program(tool) else { continue };
        let app = App::source();
        // `test` is a name that only Rust refuses.
        app.run(&["new", "test", "--template", template]).success();
        for entry in app.path("test").read_dir().unwrap().flatten() {
            std::fs::rename(entry.path(), app.path(entry.file_name())).unwrap();
        }
        assert!(app.path(".gitignore").exists() && !app.path("vendor").exists(), "{template}");
        assert_eq!(app.serve_sharing_code().get("/").status, 200, "{template}");
    }
}
