//! Parses a PostgreSQL URL into its settings, as libpq does. No error quotes the URL, since it may contain
//! a password.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::Path;

use percent_encoding::percent_decode_str;

use super::socket::Endpoint;

pub(super) const MALFORMED: &str = "the URL is malformed or has an unknown option; write it as \
    postgres://USER:PASSWORD@HOST:PORT/NAME, with any `@`, `/` or `%` in the password percent-encoded";

/// Where a server's socket usually is: on Debian, and when built from source.
const SOCKET_FOLDERS: [&str; 2] = ["/var/run/postgresql", "/tmp"];

/// The libpq options that Wrack refuses. An error can safely name these, since they are not part of a
/// password.
const UNSUPPORTED: &[&str] =
    &["client_encoding", "gssencmode", "passfile", "service", "sslcert", "sslcrl", "sslkey"];

/// Connection settings, keyed by libpq's names for them.
pub(super) type Settings = BTreeMap<String, String>;

/// Parses `rest`, the part of a URL after `postgres://`. A query option overrides the same setting earlier
/// in the URL.
pub(super) fn parse(rest: &str) -> Result<Settings, String> {
    let mut settings = Settings::new();
    // Look for the `@` that ends the login before the path. Failing that, look before the options, since
    // Wrack, unlike libpq, accepts a password that contains a `/`.
    let at = ['/', '?'].into_iter().find_map(|end| rest.split(end).next()?.find('@'));
    let (login, rest) = at.map_or(("", rest), |at| (&rest[..at], &rest[at + 1..]));
    let (place, query) = rest.split_once('?').unwrap_or((rest, ""));
    if place.contains('@') {
        return Err("write an `@` in the user or the password as %40".into());
    }
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let (servers, database) = place.split_once('/').unwrap_or((place, ""));
    let (hosts, ports): (Vec<_>, Vec<_>) =
        servers.split(',').map(host_and_port).collect::<Option<_>>().ok_or(MALFORMED)?;
    let hosts = hosts.join(",");
    let ports = ports.join(",");

    let mut pairs = vec![
        ("user", user),
        ("password", password),
        ("host", &hosts),
        ("port", &ports),
        ("dbname", database),
    ];
    for option in query.split('&').filter(|option| !option.is_empty()) {
        pairs.push(match option.split_once('=').ok_or(MALFORMED)? {
            ("ssl", "true") => ("sslmode", "require"),
            pair => pair,
        });
    }
    for (name, value) in pairs {
        settings.insert(decode(name)?, decode(value)?);
    }
    // Empty settings are dropped, with two exceptions that are rejected later. An empty `sslmode` may come
    // from an unset variable, and must not select the weakest mode.
    settings.retain(|name, value| match (&**name, &*value.to_ascii_lowercase()) {
        ("sslmode" | "target_session_attrs", _) => true,
        (_, "") => false,
        // These values ask for what Wrack does anyway.
        ("client_encoding", "utf8" | "utf-8") | ("gssencmode", "disable" | "prefer") => false,
        _ => true,
    });
    if let Some(name) = UNSUPPORTED.iter().find(|name| settings.contains_key(**name)) {
        return Err(format!("Wrack does not take the option `{name}`, or not with that value"));
    }
    Ok(settings)
}

fn host_and_port(server: &str) -> Option<(&str, &str)> {
    match server.strip_prefix('[') {
        None => Some(server.split_once(':').unwrap_or((server, ""))),
        Some(bracketed) => match bracketed.split_once(']')? {
            (host, "") => Some((host, "")),
            (host, port) => Some((host, port.strip_prefix(':')?)),
        },
    }
}

fn decode(text: &str) -> Result<String, &'static str> {
    let decoded = percent_decode_str(text).decode_utf8().ok();
    decoded.filter(|text| !text.contains('\0')).map(Into::into).ok_or(MALFORMED)
}

/// Takes `host`, `hostaddr` and `port` out of the settings, and gives the servers in their order.
pub(super) fn endpoints(settings: &mut Settings) -> Result<Vec<Endpoint>, String> {
    let [hosts, addresses, ports] = ["host", "hostaddr", "port"].map(|name| {
        let list = settings.remove(name);
        Vec::from_iter(list.iter().flat_map(|list| list.split(',')).map(String::from))
    });
    let count = hosts.len().max(addresses.len()).max(1);
    if [&hosts, &addresses].iter().any(|list| ![0, count].contains(&list.len())) {
        return Err("`hostaddr` must have one address for each host".into());
    }
    if ports.len() > 1 && ports.len() != count {
        return Err("`port` must have one port, or one for each host".into());
    }

    let mut endpoints = Vec::new();
    for index in 0..count {
        let [host, address] =
            [&hosts, &addresses].map(|list| list.get(index).map_or("", |item| item));
        let port = match ports.get(index).or(ports.first()).map_or("", |port| port.trim()) {
            "" => 5432,
            port => port.parse().ok().filter(|&port: &u16| port > 0).ok_or(MALFORMED)?,
        };
        let unix = |folder| Endpoint::Unix(Path::new(folder).join(format!(".s.PGSQL.{port}")));
        let tcp = |name: &str, address: &str| Endpoint::Tcp {
            name: name.into(),
            address: address.into(),
            port,
        };
        match (host, address) {
            ("", "") => endpoints.extend(SOCKET_FOLDERS.map(unix)),
            (_, "") if host.starts_with('/') => endpoints.push(unix(host)),
            (_, "") => endpoints.push(tcp(host, host)),
            _ if address.parse::<IpAddr>().is_err() => {
                return Err("`hostaddr` must be a numeric address, such as 10.0.0.1".into());
            }
            _ if host.is_empty() || host.starts_with('/') => endpoints.push(tcp(address, address)),
            _ => endpoints.push(tcp(host, address)),
        }
    }
    Ok(endpoints)
}

#[cfg(test)]
mod tests {
    use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn an_encoded_part_comes_back_whole(text in r"[a@:/?&=%,+ é\[\]]{1,8}") {
            let part = utf8_percent_encode(&text, NON_ALPHANUMERIC);
            let settings = parse(&format!("{part}:{part}@[::1]:7/{part}?options={part}")).unwrap();
            for name in ["user", "password", "dbname", "options"] {
                prop_assert_eq!(&settings[name], &text);
            }
            prop_assert_eq!([&settings["host"], &settings["port"]], ["::1", "7"]);
        }

        #[test]
        fn any_text_is_refused_or_names_a_server(rest in r"(host=|port=|hostaddr=|[1a@:/?&=%,\[\]]){0,14}") {
            if let Ok(all) = parse(&rest).and_then(|mut settings| endpoints(&mut settings)) {
                prop_assert!(!all.is_empty());
            }
        }
    }
}
