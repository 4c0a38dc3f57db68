//! The options of admin requests. An unknown one is refused: a misspelt `canary` must not put a
//! version live for everyone.

use serde::Deserialize;

use crate::{Canary, Deploy, Sticky};

/// The query of a route that takes no options. Parsing it rejects any that were sent.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Nothing {}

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
    shadow: bool,
}

impl TryFrom<DeployQuery> for Deploy {
    type Error = &'static str;

    fn try_from(query: DeployQuery) -> Result<Self, Self::Error> {
        let DeployQuery { message, route, canary, sticky, min_requests, error_margin, shadow } =
            query;
        let mut deploy = Self::new();
        if let Some(message) = message {
            deploy = deploy.message(message);
        }
        if let Some(route) = route {
            deploy = deploy.route(route);
        }
        match (canary.map(Canary::new), shadow) {
            (Some(_), true) => Err("a deploy is either a canary or a shadow"),
            (Some(mut canary), false) => {
                if let Some(sticky) = sticky {
                    canary = canary.sticky(sticky);
                }
                if let Some(min_requests) = min_requests {
                    canary = canary.min_requests(min_requests);
                }
                if let Some(error_margin) = error_margin {
                    canary = canary.error_margin(error_margin);
                }
                Ok(deploy.canary(canary))
            }
            _ if sticky.is_some() || min_requests.is_some() || error_margin.is_some() => {
                Err("`sticky`, `min_requests` and `error_margin` need `canary`")
            }
            (None, true) => Ok(deploy.shadow()),
            (None, false) => Ok(deploy),
        }
    }
}
