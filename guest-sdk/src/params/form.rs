//! Queries and `application/x-www-form-urlencoded` bodies.

use super::charset::Charset;
use super::tree::{Tree, Value};
use crate::{Error, Result};

/// Adds a form's pairs to `tree`. `charset` is the encoding of the bytes after percent-decoding.
pub(super) fn parse(form: &[u8], charset: Charset, tree: &mut Tree) -> Result<()> {
    for pair in form.split(|&byte| byte == b'&').filter(|pair| !pair.is_empty()) {
        let mut halves = pair.splitn(2, |&byte| byte == b'=').map(|half| decode(half, charset));
        let name = halves.next().transpose()?.unwrap_or_default();
        tree.insert(&name, halves.next().transpose()?.map_or(Value::Null, Value::Text))?;
    }
    Ok(())
}

/// Percent-decodes `text`, and refuses a stray `%`. The usual decoders let one through, and so change what
/// was sent.
fn decode(text: &[u8], charset: Charset) -> Result<String> {
    let mut decoded = Vec::with_capacity(text.len());
    let mut bytes = text.iter();
    while let Some(&byte) = bytes.next() {
        let mut digit = || char::from(*bytes.next()?).to_digit(16);
        decoded.push(match byte {
            b'+' => b' ',
            b'%' => digit().zip(digit()).map(|(high, low)| (high << 4 | low) as u8).ok_or_else(|| {
                Error::bad_request("a param has a `%` without two hexadecimal digits after it; write `%25` for `%`")
            })?,
            _ => byte,
        });
    }
    charset.decode(&decoded).map(Into::into)
}
