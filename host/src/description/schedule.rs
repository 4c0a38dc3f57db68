//! How a program describes a schedule, and when one is next due.

use std::time::Duration;

use croner::Cron;
use croner::parser::{CronParser, FixedTimeRule};
use http::Uri;
use jiff::Timestamp;
use jiff::tz::TimeZone;

/// A POST that the host itself sends to a handler, at set times.
///
/// The request passes no route and no middleware, and its context has the fact `schedule`, which no
/// client can set. A schedule with no times runs only through
/// [`Host::run_schedule`](crate::Host::run_schedule).
///
/// ```
/// use wrack::{Host, Schedule};
///
/// let digest = Schedule::new("blog", "/tasks/digest").cron("0 7 * * MON").time_zone("Europe/Paris");
/// let builder = Host::builder().schedule("digest", digest);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Schedule {
    pub(crate) handler: String,
    path: String,
    every: Option<Duration>,
    cron: Option<String>,
    time_zone: Option<String>,
}

impl Schedule {
    /// Calls `handler` at `path`, which is its own path, without its mount.
    pub fn new(handler: impl Into<String>, path: impl Into<String>) -> Self {
        Self {
            handler: handler.into(),
            path: path.into(),
            every: None,
            cron: None,
            time_zone: None,
        }
    }

    /// Runs whenever the clock reaches a multiple of `interval`, so that a restart does not move it.
    pub fn every(self, interval: Duration) -> Self {
        Self { every: Some(interval), ..self }
    }

    /// Runs by a cron expression of five fields, or of six with seconds first.
    pub fn cron(self, expression: impl Into<String>) -> Self {
        Self { cron: Some(expression.into()), ..self }
    }

    /// Reads the cron expression in a zone such as `Europe/Paris`. The default is UTC.
    pub fn time_zone(self, name: impl Into<String>) -> Self {
        Self { time_zone: Some(name.into()), ..self }
    }

    pub(crate) fn url(&self) -> Result<Uri, String> {
        let url = self.path.parse().ok().filter(|_| self.path.starts_with('/'));
        url.ok_or_else(|| {
            format!("`path` must be a path such as /tasks/digest, not `{}`", self.path)
        })
    }

    pub(crate) fn timing(&self) -> Result<Option<Timing>, String> {
        let timing = match (self.every, &self.cron) {
            (Some(_), Some(_)) => return Err("it has either `every` or `cron`, not both".into()),
            (_, None) if self.time_zone.is_some() => return Err("`time_zone` needs `cron`".into()),
            (None, None) => return Ok(None),
            (Some(interval), _) => match interval.as_millis().try_into() {
                Ok(millis @ 10..) => Timing::Every(millis),
                _ => return Err("`every` must be at least 10ms".into()),
            },
            (_, Some(expression)) if expression.len() > 256 => {
                return Err("`cron` has at most 256 characters".into());
            }
            (_, Some(expression)) => {
                let cron = parse_cron(expression.trim()).map_err(|cause| {
                    format!(
                        "`{expression}` is not a cron expression such as \"30 6 * * MON\": {cause}"
                    )
                })?;
                let zone = self.time_zone.as_ref().map_or(Ok(TimeZone::UTC), |name| {
                    TimeZone::get(name.trim()).map_err(|_| {
                        format!(
                            "this machine knows no time zone `{name}`; write one like Europe/Paris"
                        )
                    })
                })?;
                Timing::Cron(Box::new(cron), zone)
            }
        };
        match timing.after(Timestamp::now()) {
            Some(_) => Ok(Some(timing)),
            None => Err("it would never run".into()),
        }
    }
}

/// Parses a cron expression, and chooses how it behaves when the clocks change for daylight saving. An
/// expression that names its hours runs once at each of them. One that matches every hour goes by elapsed
/// time, so that its runs stay evenly spaced.
fn parse_cron(expression: &str) -> Result<Cron, croner::errors::CronError> {
    let cron: Cron = expression.parse()?;
    if (0..24).all(|hour| cron.pattern.hour_match(hour).unwrap_or(false)) {
        return Ok(cron);
    }
    CronParser::builder().fixed_time_rule(FixedTimeRule::All).build().parse(expression)
}

/// When a schedule runs, in parsed form.
pub(crate) enum Timing {
    /// An interval in milliseconds.
    Every(i64),
    Cron(Box<Cron>, TimeZone),
}

impl Timing {
    /// The first time after `time` at which a run is due.
    pub(crate) fn after(&self, time: Timestamp) -> Option<Timestamp> {
        match self {
            Self::Every(interval) => {
                let next = (time.as_millisecond() / interval + 1).checked_mul(*interval)?;
                Timestamp::from_millisecond(next).ok()
            }
            Self::Cron(cron, zone) => {
                let second =
                    Timestamp::from_second(time.as_second()).ok()?.to_zoned_datetime(zone.clone());
                cron.find_next_occurrence(&second, false).ok().map(|next| next.timestamp())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn runs(schedule: &Schedule, from: &str) -> Vec<String> {
        let timing = schedule.timing().unwrap().unwrap();
        let times = std::iter::successors(from.parse().ok(), |&time| timing.after(time));
        times.skip(1).take(2).map(|time| time.to_string()).collect()
    }

    #[test]
    fn an_interval_keeps_to_the_clock() {
        let schedule = Schedule::new("a", "/").every(Duration::from_secs(900));
        let expected = ["2026-01-01T10:15:00Z", "2026-01-01T10:30:00Z"];
        assert_eq!(runs(&schedule, "2026-01-01T10:07:31.5Z"), expected);
    }

    #[test]
    fn a_daily_time_runs_once_when_the_clocks_change() {
        let schedule = Schedule::new("a", "/").cron("30 2 * * *").time_zone("Europe/Paris");
        let skipped = ["2026-03-29T01:00:00Z", "2026-03-30T00:30:00Z"];
        assert_eq!(runs(&schedule, "2026-03-28T12:00:00.5Z"), skipped);
        let repeated = ["2026-10-25T00:30:00Z", "2026-10-26T01:30:00Z"];
        assert_eq!(runs(&schedule, "2026-10-24T12:00:00Z"), repeated);
    }

    #[test]
    fn each_named_hour_runs_once_when_the_clocks_change() {
        let times_on = |expression: &str, day: &str| {
            let schedule = Schedule::new("a", "/").cron(expression).time_zone("Europe/Paris");
            let timing = schedule.timing().unwrap().unwrap();
            let start: Timestamp = format!("{day}T01:45:00+02:00").parse().unwrap();
            let times = std::iter::successors(timing.after(start), |&time| timing.after(time));
            Vec::from_iter(times.take(4).map(|time| time.to_string()[11..16].to_owned())).join(" ")
        };
        // In UTC. At 01:00 the clocks go from 02:00 to 03:00 in spring, and back in autumn.
        for (expression, spring, autumn) in [
            ("30 2,14 * * *", "01:00 12:30 00:30 12:30", "00:30 13:30 01:30 13:30"),
            ("30 2-4 * * *", "01:00 01:30 02:30 00:30", "00:30 02:30 03:30 01:30"),
            ("0 */2 * * *", "01:00 02:00 04:00 06:00", "00:00 03:00 05:00 07:00"),
            ("*/30 2 * * *", "01:00 00:00 00:30 00:00", "00:00 00:30 01:00 01:30"),
            ("30 * * * *", "00:30 01:30 02:30 03:30", "00:30 01:30 02:30 03:30"),
        ] {
            assert_eq!(times_on(expression, "2026-03-29"), spring, "{expression}");
            assert_eq!(times_on(expression, "2026-10-25"), autumn, "{expression}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 100, ..crate::seeded() })]

        #[test]
        fn any_expression_is_refused_or_moves_forward(expression in r"((\*|[0-9]{1,2}|MON|L)([-/,][0-9]{1,2})? ){5}") {
            if let Ok(Some(timing)) = Schedule::new("a", "/").cron(expression).timing() {
                let now = Timestamp::constant(1_800_000_000, 5);
                prop_assert!(timing.after(now).is_some_and(|next| next > now));
            }
        }
    }
}
