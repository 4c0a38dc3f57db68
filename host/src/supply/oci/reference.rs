//! Parses references of the form `oci://REGISTRY/NAME:TAG`, and the same with `@sha256:DIGEST`.

use std::net::IpAddr;

use crate::http::authority;

#[derive(Debug, PartialEq)]
pub(crate) struct Reference {
    /// A host, and perhaps a port.
    pub(super) registry: String,
    pub(super) name: String,
    /// The digest if there is one, or else the tag.
    pub(super) version: String,
}

impl Reference {
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let malformed =
            || "write it as oci://REGISTRY/NAME:TAG, with the name in lower case".to_owned();
        let (registry, rest) = text
            .trim()
            .strip_prefix("oci://")
            .and_then(|rest| rest.split_once('/'))
            .ok_or_else(malformed)?;
        let (rest, digest) =
            rest.split_once('@').map_or((rest, None), |(rest, digest)| (rest, Some(digest)));
        let (name, tag) = rest.split_once(':').unwrap_or((rest, "latest"));
        let is_word = |word: &str| {
            word.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '_')
                && word.len() <= 128
                && word.bytes().all(|b| b.is_ascii_alphanumeric() || b"._-".contains(&b))
        };
        let is_valid = !registry.is_empty()
            && authority::is_valid(registry)
            && name.len() <= 255
            && name.split('/').all(is_word)
            && name == name.to_ascii_lowercase()
            && is_word(tag);
        if !is_valid {
            return Err(malformed());
        }
        let version = match digest {
            Some(digest) => check_digest(digest).map_err(|_| malformed())?,
            None => tag,
        };
        Ok(Self {
            registry: registry.to_ascii_lowercase(),
            name: name.into(),
            version: version.into(),
        })
    }

    /// Whether it names a digest, and so always the same content.
    pub(crate) fn is_pinned(&self) -> bool {
        self.version.starts_with("sha256:")
    }

    pub(super) fn is_on_loopback(&self) -> bool {
        let host = authority::host_name(&self.registry);
        let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
        host == "localhost" || address.is_ok_and(|address| address.is_loopback())
    }
}

pub(super) fn check_digest(digest: &str) -> Result<&str, String> {
    let is_hex =
        |hex: &str| hex.len() == 64 && hex.bytes().all(|b| matches!(b, b'0'..=b'9' | b'a'..=b'f'));
    if digest.strip_prefix("sha256:").is_some_and(is_hex) {
        Ok(digest)
    } else {
        Err("it has a digest that is not SHA-256".into())
    }
}

/// Removes any login from a reference, for use in an error. A valid reference has no password, but
/// someone may have put one in it.
pub(super) fn without_secrets(text: &str) -> String {
    match text.rsplit_once('@').filter(|(_, rest)| !rest.starts_with("sha256:")) {
        Some((_, rest)) => format!("oci://{rest}"),
        None => text.into(),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_digest_beats_a_tag_which_is_latest_unless_given() {
        let digest = format!("sha256:{}", "0".repeat(64));
        let version = |rest: &str| {
            Reference::parse(&format!("oci://Example.com:5000/a/b{rest}")).map(|r| r.version)
        };
        assert_eq!(
            ["", ":V1.2", &format!(":v1@{digest}")].map(|rest| version(rest).unwrap()),
            ["latest", "V1.2", &digest]
        );
        assert!(
            ["@sha256:0", ":", "/../c", "/C", ":a/b"].iter().all(|rest| version(rest).is_err())
        );
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn no_part_can_change_the_url_around_it(rest in r"(a|[./:@?#% \\-]){1,10}") {
            if let Ok(Reference { registry, name, version }) = Reference::parse(&format!("oci://{rest}")) {
                let path = format!("/v2/{name}/manifests/{version}");
                prop_assert!(!registry.contains(['@', '/', '?', '#']) && !path.contains(['?', '#', '%']) && !path.contains("/."));
            }
        }
    }
}
