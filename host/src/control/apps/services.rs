//! What all of a host's apps use.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::workspace::Workspace;
use crate::control::fleet::Peers;
use crate::deployment::ComponentRepository;
use crate::store::state::StateDatabase;
use crate::system::random;

pub(crate) struct AppServices {
    pub(super) repository: Arc<ComponentRepository>,
    pub(super) workspace: Workspace,
    /// Tells this process from the others that use the same store, now or earlier.
    pub(crate) process_id: String,
    /// Set if other hosts share the store.
    pub(crate) peers: Option<Peers>,
    /// Whether the process that this one replaces is still in charge of the state folder.
    pub(crate) has_predecessor: AtomicBool,
}

impl AppServices {
    pub(crate) fn new(
        repository: &Arc<ComponentRepository>,
        data: &Arc<StateDatabase>,
        state_folder: Option<PathBuf>,
        has_predecessor: bool,
    ) -> Arc<Self> {
        let process_id = format!("{:x}", random::number());
        let peers = Peers { data: Arc::clone(data), id: process_id.clone() };
        Arc::new(Self {
            repository: Arc::clone(repository),
            workspace: Workspace::new(state_folder, &process_id),
            process_id,
            peers: repository.store.is_shared().then_some(peers),
            has_predecessor: has_predecessor.into(),
        })
    }

    pub(crate) fn state_folder(&self) -> Option<&Path> {
        self.workspace.state_folder.as_deref()
    }
}
