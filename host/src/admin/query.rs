//! The options of admin requests. An unknown one is refused: a misspelt `canary` must not put a
//! version live for everyone.

use serde::Deserialize;

use crate::{Canary, Deploy, Sticky};

/// The query of a route that takes no options. Parsing it rejects any that were sent.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Nothing {}

/// The handler or app that a list is limited to.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct NameQuery {
    pub(super) name: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct RollbackQuery {
    pub(super) to: Option<u64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct DeployQuery {
    message: Option<String>,
    route: Option<String>,
    canary: Option<u8>,
    sticky: Option<Sticky>,
    min_requests: Option<u32>,
    error_margin: Option<u8>,
    #[serde(default)]
    auto: bool,
    /// With `auto`, a time such as `5m`.
    step: Option<String>,
    #[serde(default)]
    shadow: bool,
    /// With `shadow`.
    #[serde(default)]
    all_methods: bool,
    #[serde(default)]
    verify: bool,
    #[serde(default)]
    preview: bool,
    #[serde(default)]
    dry_run: bool,
}

impl DeployQuery {
    fn canary(&self) -> Result<Option<Canary>, &'static str> {
        let Some(mut canary) = self.canary.map(Canary::new) else {
            if self.sticky.is_some() || self.min_requests.is_some() || self.error_margin.is_some() {
                return Err("`sticky`, `min_requests` and `error_margin` need `canary`");
            }
            return if self.auto || self.step.is_some() {
                Err("`auto` and `step` need `canary`")
            } else {
                Ok(None)
            };
        };
        if let Some(sticky) = self.sticky.clone() {
            canary = canary.sticky(sticky);
        }
        if let Some(min_requests) = self.min_requests {
            canary = canary.min_requests(min_requests);
        }
        if let Some(error_margin) = self.error_margin {
            canary = canary.error_margin(error_margin);
        }
        Ok(Some(match (self.auto, self.step.as_deref().map(humantime::parse_duration)) {
            (false, None) => canary,
            (true, None) => canary.auto(),
            (true, Some(Ok(step))) => canary.auto_every(step),
            (true, Some(Err(_))) => return Err("`step` is a time such as 90s or 5m"),
            (false, Some(_)) => return Err("`step` needs `auto`"),
        }))
    }
}

impl TryFrom<DeployQuery> for Deploy {
    type Error = &'static str;

    fn try_from(query: DeployQuery) -> Result<Self, Self::Error> {
        let mut deploy = match (query.canary()?, query.shadow, query.preview) {
            (None, false, false) => Self::new(),
            (Some(canary), false, false) => Self::new().canary(canary),
            (None, true, false) if query.all_methods => Self::new().shadow_all_methods(),
            (None, true, false) => Self::new().shadow(),
            (None, false, true) => Self::new().preview(),
            _ => return Err("a deploy is either a canary or a shadow or a preview"),
        };
        if query.all_methods && !query.shadow {
            return Err("`all_methods` needs `shadow`");
        }
        if query.verify {
            deploy = deploy.verify();
        }
        if let Some(message) = query.message {
            deploy = deploy.message(message);
        }
        if let Some(route) = query.route {
            deploy = deploy.route(route);
        }
        Ok(if query.dry_run { deploy.dry_run() } else { deploy })
    }
}
