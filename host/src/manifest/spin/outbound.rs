//! Turns the entries of `allowed_outbound_hosts` into `allow_hosts` and `calls`.

#[derive(Default)]
pub(super) struct Grants {
    pub(super) hosts: Vec<String>,
    pub(super) calls: Vec<String>,
}

impl Grants {
    /// Returns false for an entry that Wrack has no grant for. `components` are the names of the app's own.
    pub(super) fn add(&mut self, entry: &str, components: &[String]) -> bool {
        // What a variable gives is checked once it is known.
        let Some((scheme, authority)) =
            entry.split_once("://").filter(|_| !entry.starts_with("${"))
        else {
            self.hosts.push(entry.into());
            return true;
        };
        let schemes: &[&str] = match scheme {
            "*" => &["http", "https"],
            "http" | "https" => &[scheme],
            _ => return false,
        };
        let authority = authority.trim_end_matches('/');
        let (host, port) = authority.rsplit_once(':').unwrap_or((authority, ""));
        match host.strip_suffix(".spin.internal") {
            Some("*") => self.calls.extend_from_slice(components),
            Some(name) => self.calls.push(name.into()),
            None if ["self", "self.alt"].contains(&host)
                || host.contains('/')
                || port.contains("..") =>
            {
                return false;
            }
            None => {
                self.hosts.extend(schemes.iter().map(|scheme| format!("{scheme}://{authority}")))
            }
        }
        true
    }
}
