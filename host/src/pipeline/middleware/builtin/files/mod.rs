//! The `static` middleware, which serves files.
//!
//! tower-http's `ServeDir` ignores `If-Range`, serves a precompressed file that is older than its original, and
//! makes its `ETag` from length and time alone.
//!
//! Files are opened through `cap-std`, which has the kernel refuse a symlink out of the folder with no gap between
//! the check and the use.

mod bundled;
mod encoding;
mod listing;
mod lookup;
mod send;
mod tags;

use std::path::PathBuf;
use std::sync::Arc;

use http::header::{ACCEPT, ALLOW, CACHE_CONTROL};
use http::{HeaderMap, HeaderValue, Method, Request, Response, StatusCode};

use self::bundled::Bundled;
use self::lookup::{Found, Opened, Root};
use self::tags::Tags;
use crate::pipeline::middleware::entry::{Setup, Step};
use crate::pipeline::middleware::{Table, fields};
use crate::pipeline::routing::Scope;
use crate::system::blocking;
use crate::{Body, Context, Failure, Next};

middleware! {
    /// Serves files: what follows the middleware's `path` names one in `dir`.
    ///
    /// It never serves a name that starts with a dot or has an encoded slash, nor anything outside
    /// `dir`, through a symlink either.
    Static = "static" {
        /// The folder.
        dir [into]: PathBuf = PathBuf::new(),
        /// One file to serve at `path` itself, in place of a folder.
        file [into]: PathBuf = PathBuf::new(),
        /// The file that a folder's URL serves, or nothing. The default is `index.html`.
        index [into]: String = "index.html".into(),
        /// Whether a folder with no index file is listed.
        listing: bool as Flag = false,
        /// Whether `NAME.br`, `.zst` or `.gz` stands in for `NAME`, as by default, if the client takes it.
        precompressed: bool as Flag = true,
        /// `Cache-Control` by pattern, such as `*.css` or `assets/*`. The longest that fits wins.
        cache_control [into]: Table = Table::default(),
        /// Whether a miss goes on to the routes, as by default, and is not a 404.
        fallthrough: bool as Flag = true,
        /// A file in `dir` for the page loads that no file or route answers, as a single-page app needs.
        fallback [into]: String = String::new(),
    }
}

impl Static {
    fn start(&self, setup: &Setup<'_>) -> Result<Files, String> {
        let (path, is_folder) =
            match (self.dir.as_os_str().is_empty(), self.file.as_os_str().is_empty()) {
                (false, true) => (setup.file_to_read(&self.dir)?, true),
                (true, false) => (setup.file_to_read(&self.file)?, false),
                _ => return Err("it needs either `dir` or `file`".into()),
            };
        let metadata =
            path.metadata().map_err(|cause| format!("cannot read {}: {cause}", path.display()))?;
        if metadata.is_dir() != is_folder {
            let expected = if is_folder { "folder" } else { "file" };
            return Err(format!("{} is not a {}", path.display(), expected));
        }
        // A middleware that is narrowed to `index.*` also covers its folder's URL (see `Scope`). With
        // any other name, the folder's URL would serve the file without that middleware.
        if !self.index.is_empty() && (!self.index.starts_with("index.") || self.index.contains('/'))
        {
            return Err(format!(
                "`index` must be a name that starts with `index.`, not `{}`",
                self.index
            ));
        }
        let rule = |(pattern, value): (&String, &String)| {
            Ok((pattern.trim_start_matches('/').into(), fields::value(value, pattern)?))
        };
        let mut rules =
            self.cache_control.0.iter().map(rule).collect::<Result<Vec<(String, _)>, String>>()?;
        rules.sort_by_key(|(pattern, _)| std::cmp::Reverse(pattern.len()));

        let bundled = setup.app.and_then(|app| Bundled::new(app, &path, is_folder));
        let root = Root { path, is_folder, index: self.index.clone(), listing: self.listing };
        let fallback =
            (!self.fallback.is_empty()).then(|| self.find_fallback(&root)).transpose()?;
        Ok(Files {
            root: Arc::new(root),
            tags: bundled.is_none().then(|| Arc::new(Tags::new())),
            fallback,
            bundled,
            scope: Arc::clone(setup.scope),
            rules,
            precompressed: self.precompressed,
            fallthrough: self.fallthrough,
        })
    }

    /// The fallback's path, as it would follow the middleware's own in a URL.
    fn find_fallback(&self, root: &Root) -> Result<String, String> {
        let rest = format!("/{}", self.fallback.trim_start_matches('/').replace('%', "%25"));
        match root.find(&rest, &[]) {
            Ok(Found::File(_)) if root.is_folder => Ok(rest),
            _ => Err(format!("`fallback` must be a file in `dir`, and `{}` is not", self.fallback)),
        }
    }
}

struct Files {
    root: Arc<Root>,
    /// For files that are not from a bundle.
    tags: Option<Arc<Tags>>,
    fallback: Option<String>,
    bundled: Option<Bundled>,
    scope: Arc<Scope>,
    rules: Vec<(String, HeaderValue)>,
    precompressed: bool,
    fallthrough: bool,
}

impl Files {
    async fn find(&self, rest: String, request: &HeaderMap) -> std::io::Result<Found> {
        let encodings =
            if self.precompressed { encoding::accepted_encodings(request) } else { Vec::new() };
        let root = Arc::clone(&self.root);
        let tags = self.tags.clone();
        let find = move |rest: &str| {
            let mut found = root.find(rest, &encodings)?;
            if let (Found::File(file), Some(tags)) = (&mut found, tags) {
                file.digest = Some(tags.of(file)?);
            }
            Ok(found)
        };
        let (found, rest) = blocking::run(move || (find(&rest), rest)).await;
        let Some(bundled) = &self.bundled else { return found };
        match found? {
            Found::File(mut file) => {
                file.digest = bundled.digest_of(&file);
                Ok(Found::File(file))
            }
            Found::Nothing if self.root.is_folder => match lookup::decode(&rest) {
                Some(name) if self.never_changes(&name) => {
                    Box::pin(bundled.find_elsewhere(name)).await
                }
                _ => Ok(Found::Nothing),
            },
            other => Ok(other),
        }
    }

    fn send(&self, file: Box<Opened>, method: &Method, request: &HeaderMap) -> Response<Body> {
        let cache_control = self.cache_control(&file.name);
        let mut response = send::respond(file, self.bundled.is_none(), method, request);
        if let Some(value) = cache_control
            && !response.status().is_client_error()
        {
            response.headers_mut().insert(CACHE_CONTROL, value.clone());
        }
        if self.precompressed {
            fields::vary(response.headers_mut(), "accept-encoding");
        }
        response
    }

    /// Answers a request that no file matches.
    async fn miss(&self, mut request: Request<Body>, next: &Next) -> Response<Body> {
        let id = Context::of(&mut request).id;
        let is_page_load = self.fallback.is_some()
            && fields::weight(request.headers(), &ACCEPT, &["text/html"]) > 0;
        let page_load = is_page_load.then(|| (request.method().clone(), request.headers().clone()));
        let mut response = if self.fallthrough {
            next.run(request).await
        } else {
            Failure::new(StatusCode::NOT_FOUND, "there is no such file").respond(id)
        };
        // A handler's own 404 is an answer.
        let is_unanswered = matches!(response.status().as_u16(), 404 | 405)
            && response
                .extensions()
                .get::<Failure>()
                .is_some_and(|failure| failure.handler().is_none());
        if let Some(fallback) = self.fallback.as_ref().filter(|_| is_unanswered) {
            if let Some((method, headers)) = page_load
                && let Ok(Found::File(file)) = self.find(fallback.clone(), &headers).await
            {
                response = self.send(file, &method, &headers);
            }
            fields::vary(response.headers_mut(), "accept");
        }
        response
    }

    fn cache_control(&self, name: &str) -> Option<&HeaderValue> {
        let rule = self.rules.iter().find(|(pattern, _)| matches_pattern(pattern, name));
        rule.map(|(_, value)| value)
    }

    /// Whether a file of this name has the same content in every version that has it.
    fn never_changes(&self, name: &str) -> bool {
        let is_immutable =
            |value: &HeaderValue| value.to_str().is_ok_and(|text| text.contains("immutable"));
        bundled::is_hashed(name) || self.cache_control(name).is_some_and(is_immutable)
    }
}

impl Step for Files {
    async fn answer(&self, mut request: Request<Body>, next: &Next) -> Response<Body> {
        let id = Context::of(&mut request).id;
        let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
        let rest = self.scope.rest(request.uri().path()).map(str::to_owned);
        let Some(rest) = rest.filter(|_| is_read || !self.fallthrough) else {
            return next.run(request).await;
        };
        if !is_read {
            let mut response =
                Failure::new(StatusCode::METHOD_NOT_ALLOWED, "files can only be read").respond(id);
            response.headers_mut().insert(ALLOW, HeaderValue::from_static("GET, HEAD"));
            return response;
        }

        let (head, body) = request.into_parts();
        let found = self.find(rest, &head.headers).await;
        let mut request = Request::from_parts(head, body);
        match found {
            Ok(Found::File(file)) => self.send(file, request.method(), request.headers()),
            Ok(Found::Listing(names)) => listing::respond(request.uri().path(), &names),
            // Relative links in a folder's page work only from a URL that ends in a slash.
            Ok(Found::FolderWithoutSlash) => {
                let query =
                    request.uri().query().map(|query| format!("?{query}")).unwrap_or_default();
                let location = format!("{}/{query}", request.uri().path());
                fields::redirect(
                    StatusCode::MOVED_PERMANENTLY,
                    &location,
                    Context::of(&mut request),
                )
            }
            Ok(Found::Nothing) => self.miss(request, next).await,
            Err(cause) => {
                Failure::internal(format!("cannot read a static file: {cause}")).respond(id)
            }
        }
    }
}

/// Whether a file's name matches a pattern in which `*` stands for any text, slashes included.
fn matches_pattern(pattern: &str, name: &str) -> bool {
    let Some((start, pattern)) = pattern.split_once('*') else { return pattern == name };
    let (middle, end) = pattern.rsplit_once('*').unwrap_or(("", pattern));
    let Some(between) = name.strip_prefix(start).and_then(|name| name.strip_suffix(end)) else {
        return false;
    };
    middle.split('*').try_fold(between, |rest, piece| Some(rest.split_once(piece)?.1)).is_some()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_pattern_fits_what_its_regex_would(pattern in "[ab/*]{0,6}", name in "[ab/]{0,6}") {
            let regex = regex_lite::Regex::new(&format!("^{}$", pattern.replace('*', ".*"))).unwrap();
            prop_assert_eq!(matches_pattern(&pattern, &name), regex.is_match(&name));
        }
    }
}
