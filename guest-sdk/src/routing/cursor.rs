//! Tracks how much of the path has been matched, and which methods it allows.

use std::borrow::Cow;
use std::fmt;

use percent_encoding::percent_decode_str;

use crate::{Format, Request};

#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default)]
pub struct Cursor {
    /// How many bytes of the path have been matched.
    pub(super) at: usize,
    /// Where the innermost mounted app begins.
    pub(super) base: usize,
    /// The methods of the matchers whose path has matched, for the `Allow` header.
    pub(super) allowed: Verbs,
    /// The format whose extension was taken off the last segment.
    pub(crate) format: Option<Format>,
}

impl Cursor {
    pub(super) fn rest(self, request: &Request) -> &str {
        if self.format.is_some() { "" } else { &request.path()[self.at..] }
    }

    /// Moves past the segments of `literal`, if the path goes on with them.
    pub(super) fn after(mut self, request: &Request, literal: &str) -> Option<Self> {
        // Fast path: most matchers fail, and comparing the first byte nearly always shows that.
        if let ([wanted @ (b'a'..=b'z' | b'0'..=b'9'), ..], [_, first, ..]) =
            (literal.as_bytes(), self.rest(request).as_bytes())
            && ![*wanted, b'%'].contains(first)
        {
            return None;
        }
        for wanted in literal.split('/').filter(|wanted| !wanted.is_empty()) {
            self.take(request, |text| (text == wanted).then_some(()))?;
        }
        Some(self)
    }

    /// Moves past one segment if `parse` accepts its decoded text. If `parse` refuses the path's last
    /// segment, it is tried again without the extension of a known format.
    pub(super) fn take<T>(
        &mut self,
        request: &Request,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Option<T> {
        let (text, length, is_last) = self.peek(request)?;
        if let Some(value) = parse(&text) {
            self.at += length;
            return Some(value);
        }
        let (stem, format) = split_format(request, &text).filter(|_| is_last)?;
        let value = parse(stem)?;
        self.at += length - format.extension.len() - 1;
        self.format = Some(format);
        Some(value)
    }

    /// The next segment, how many bytes it takes with its slash, and whether it is the last.
    fn peek(self, request: &Request) -> Option<(Cow<'_, str>, usize, bool)> {
        let rest = self.rest(request).strip_prefix('/')?;
        let raw = rest.split('/').next().filter(|raw| !raw.is_empty())?;
        let text =
            percent_decode_str(raw).decode_utf8().ok().filter(|text| !text.contains('\0'))?;
        Some((text, raw.len() + 1, raw.len() == rest.len()))
    }
}

fn split_format<'a>(request: &Request, segment: &'a str) -> Option<(&'a str, Format)> {
    let (stem, extension) = segment.rsplit_once('.').filter(|(stem, _)| !stem.is_empty())?;
    let mut known =
        request.own_formats.get().iter().chain(&[Format::HTML, Format::JSON, Format::XML]);
    Some((stem, *known.find(|format| format.extension == extension)?))
}

/// A set of methods, with one bit for each entry of `NAMES`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Verbs(u8);

const NAMES: [&str; 7] = ["DELETE", "GET", "HEAD", "OPTIONS", "PATCH", "POST", "PUT"];

impl Verbs {
    pub(super) const NONE: Self = Self(0);
    pub(super) const DELETE: Self = Self(1);
    pub(super) const GET: Self = Self(1 << 1 | 1 << 2);
    pub(super) const OPTIONS: Self = Self(1 << 3);
    pub(super) const PATCH: Self = Self(1 << 4);
    pub(super) const POST: Self = Self(1 << 5);
    pub(super) const PUT: Self = Self(1 << 6);
    pub(super) const ANY: Self = Self(u8::MAX);

    pub(super) const fn with(self, more: Self) -> Self {
        Self(self.0 | more.0)
    }

    pub(super) fn include(self, method: &str) -> bool {
        self == Self::ANY || self.names().any(|name| name == method)
    }

    fn names(self) -> impl Iterator<Item = &'static str> {
        NAMES
            .into_iter()
            .enumerate()
            .filter(move |(bit, _)| self.0 >> bit & 1 == 1)
            .map(|(_, name)| name)
    }
}

/// Formats the set as the value of an `Allow` header.
impl fmt::Display for Verbs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.with(Self::OPTIONS).names().collect::<Vec<_>>().join(", "))
    }
}
