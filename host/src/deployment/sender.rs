//! Who has sent a request to a handler, and what follows from that.

use std::sync::Arc;

use super::canary::CanaryTrial;
use super::chain::CallChain;
use super::gate::ConcurrencyGate;
use crate::guest::capabilities::HeldByCallers;
use crate::guest::sandbox::Call;

#[derive(Clone, Copy)]
pub(crate) enum Sender<'a> {
    /// A client, or a schedule.
    Client,
    /// The host's queue of jobs.
    Job,
    Handler {
        chain: &'a Arc<CallChain>,
        /// Whether the calls of the handler that is called can lead back to it.
        is_in_cycle: bool,
    },
}

impl Sender<'_> {
    /// Whether a canary takes the request, or `None` if the request is no part of its trial.
    pub(super) fn is_for_canary(self, trial: &CanaryTrial, call: &Call<'_>) -> Option<bool> {
        let (headers, id) = match self {
            Self::Client => (&call.head.headers, call.context.id),
            Self::Handler { chain, .. } => (&chain.first.headers, chain.first.id),
            Self::Job => return None,
        };
        Some(trial.takes(trial.sticky_value(headers), id))
    }

    /// For a call to a handler in a cycle, or from one that holds a database connection, the gate that it passes in place
    /// of the handler's own.
    ///
    /// The requests that fill that handler's gate may be waiting for this very call, or for that connection. With a gate for each depth, a
    /// request waits only for deeper ones, and the deepest wait for none.
    pub(super) fn own_gate<'a>(
        self,
        gate: &'a ConcurrencyGate,
        call: &Call<'_>,
    ) -> Option<&'a ConcurrencyGate> {
        match self {
            Self::Handler { chain, is_in_cycle }
                if is_in_cycle || call.head.extensions.get::<HeldByCallers>().is_some() =>
            {
                Some(gate.at_depth(chain.depth()))
            }
            _ => None,
        }
    }

    /// Whether the request must pass a barrier that is held, since the hold is waiting for its caller.
    pub(super) fn passes_holds(self) -> bool {
        matches!(self, Self::Handler { chain, .. } if chain.is_awaited())
    }
}
