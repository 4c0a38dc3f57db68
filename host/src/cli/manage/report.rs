//! Formats the admin API's answers for people to read.

use std::time::SystemTime;

use bytesize::ByteSize;
use wrack::{
    Action, CandidateStatus, HandlerStatus, HostStatus, Rollout, StoreStatus, VersionStatus,
};

use crate::columns::{align, printable};

/// A table of the hosts that share a state. It is empty for a host that runs alone.
pub(super) fn hosts(hosts: &[HostStatus], error: Option<String>) -> String {
    if hosts.is_empty() {
        return error
            .map(|error| format!("\nThe other hosts are unknown: {error}\n"))
            .unwrap_or_default();
    }
    let mut rows = vec![["HOST", "STATE", "RUNS"].map(String::from)];
    let mut failures = String::new();
    for host in hosts {
        let mut runs = Vec::new();
        for (name, handler) in &host.handlers {
            let candidate =
                handler.candidate.map(|number| format!("+{number}")).unwrap_or_default();
            if let Some(live) = handler.live {
                runs.push(format!("{name} {live}{candidate}"));
            }
            if let Some(failure) = &handler.failure {
                failures.push_str(&format!("\n{}: {failure}\n", host.name));
            }
        }
        let state = if !host.up {
            "silent"
        } else if host.handlers.values().any(|handler| handler.failure.is_some()) {
            "behind"
        } else {
            "up"
        };
        rows.push([host.name.clone(), state.into(), runs.join(", ")]);
    }
    format!("\n{}{failures}", align("", &rows))
}

/// A table of the key-value stores, or an empty string if there are none.
pub(super) fn stores(stores: &[StoreStatus]) -> String {
    if stores.is_empty() {
        return String::new();
    }
    let row = |store: &StoreStatus| {
        let limit = store.limit.map_or("-".into(), |bytes| ByteSize(bytes).to_string());
        [printable(&store.name), store.keys.to_string(), ByteSize(store.bytes).to_string(), limit]
    };
    let mut rows = vec![["STORE", "KEYS", "SIZE", "LIMIT"].map(String::from)];
    rows.extend(stores.iter().map(row));
    align("", &rows)
}

/// A table of what each app has used.
pub(super) fn usage(apps: &[HandlerStatus]) -> String {
    let of = |bytes, limit: Option<u64>| match limit {
        Some(limit) => format!("{} of {}", ByteSize(bytes), ByteSize(limit)),
        None => ByteSize(bytes).to_string(),
    };
    let mut rows = vec![["APP", "REQUESTS", "CPU", "MEMORY", "STORAGE"].map(String::from)];
    for (app, usage) in apps.iter().filter_map(|app| Some((app, app.usage.as_ref()?))) {
        rows.push([
            app.name.clone(),
            usage.requests.to_string(),
            format!("{:.2} s", usage.cpu_seconds),
            of(usage.memory_bytes, usage.memory_limit_bytes),
            of(usage.storage_bytes, usage.storage_limit_bytes),
        ]);
    }
    align("", &rows)
}

/// A table of the versions in service. `heading` says what they are versions of.
pub(super) fn status(heading: &str, handlers: &[HandlerStatus]) -> String {
    let mut rows = vec![
        [heading, "VERSION", "STATE", "REQUESTS", "ERRORS", "P50", "P99", "IN FLIGHT"]
            .map(String::from),
    ];
    for handler in handlers {
        if handler.live.is_none() {
            let state = if handler.removed { "removed" } else { "not deployed" };
            rows.push([&*handler.name, "-", state, "", "", "", "", ""].map(String::from));
        }
        for kept in handler.versions.iter().rev() {
            let VersionStatus { version, requests, errors, .. } = kept;
            let state = state(handler, kept);
            if !state.is_empty() || *requests > 0 {
                let [p50, p99] = [kept.p50_ms, kept.p99_ms]
                    .map(|ms| ms.map_or("-".into(), |ms| format!("{ms:.2} ms")));
                rows.push([
                    handler.name.clone(),
                    version.to_string(),
                    state,
                    requests.to_string(),
                    errors.to_string(),
                    p50,
                    p99,
                    kept.in_flight.to_string(),
                ]);
            }
        }
    }
    align("", &rows) + &handlers.iter().filter_map(remark).collect::<String>()
}

/// What a shadow found, or why the last change was a rollback.
fn remark(handler: &HandlerStatus) -> Option<String> {
    let name = &handler.name;
    if let Some(CandidateStatus { shadow: Some(report), .. }) = &handler.candidate {
        let differed = report.differed;
        let compared = report.compared;
        let skipped = report.skipped;
        let differences = report.differences.iter().map(|difference| {
            let wrack::Difference { request, part, live, candidate, .. } = difference;
            format!("  {request}: {part}\n    live:   {live}\n    shadow: {candidate}\n")
        });
        let summary = format!(
            "\n{name}: {differed} of {compared} answers differed, and {skipped} were not compared.\n"
        );
        return Some(summary + &differences.collect::<String>());
    }
    let last = handler.history.last().filter(|event| event.action == Action::Rollback)?;
    Some(format!("\n{name}: rolled back at {}: {}\n", time(last.time), last.note.as_ref()?))
}

pub(super) fn versions(handler: &HandlerStatus) -> String {
    let mut versions = vec![["VERSION", "STATE", "CREATED", "MESSAGE"].map(String::from)];
    versions.extend(handler.versions.iter().rev().map(|kept| {
        let version = &kept.version;
        [
            version.to_string(),
            state(handler, kept),
            time(version.created),
            version.message.clone().unwrap_or_default(),
        ]
    }));
    let mut history = vec![["TIME", "ACTION", "VERSION", "NOTE"].map(String::from)];
    history.extend(handler.history.iter().rev().map(|event| {
        let version = event.version.map_or("-".into(), |number| number.to_string());
        [
            time(event.time),
            event.action.to_string(),
            version,
            event.note.clone().unwrap_or_default(),
        ]
    }));
    format!("{}\n{}", align("", &versions), align("", &history))
}

fn state(handler: &HandlerStatus, kept: &VersionStatus) -> String {
    let number = kept.version.number;
    let candidate = handler.candidate.as_ref().filter(|candidate| candidate.version == number);
    match candidate.map(|candidate| &candidate.rollout) {
        Some(Rollout::Canary(canary)) if canary.step_ms.is_some() => {
            format!("canary {}%, auto", canary.percent)
        }
        Some(Rollout::Preview) => "preview".into(),
        Some(Rollout::Canary(canary)) => format!("canary {}%", canary.percent),
        Some(_) if candidate.is_some_and(|shadow| shadow.all_methods) => {
            "shadow, all methods".into()
        }
        Some(_) => "shadow".into(),
        None if handler.live == Some(number) => "live".into(),
        None => String::new(),
    }
}

fn time(time: SystemTime) -> String {
    humantime::format_rfc3339_seconds(time).to_string()
}
