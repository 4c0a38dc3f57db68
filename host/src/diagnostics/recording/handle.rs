//! A recording, and the choice of what to record, as a program sees them.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;

use super::content::{Caveat, Content};

/// Which of a handler's requests are recorded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum RecordMode {
    /// None.
    #[default]
    Off,
    /// Those that end in 5xx.
    Errors,
    /// Those, and a sample of the others that is spread over methods and paths.
    All,
}

/// One request to a handler, with all that the host told the guest and what the guest answered.
///
/// It holds the request's cookies and body, and the handler's variables. Treat it as a secret.
///
/// ```no_run
/// # async fn run(host: wrack::Host) -> Result<(), wrack::Error> {
/// let recording = host.recording("5f3a9c1e7b2d4680").await?;
/// let fixed = recording.replay_on(std::fs::read("fixed.wasm").unwrap()).await?;
/// assert_eq!(fixed.status, Some(200));
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Recording {
    pub(crate) content: Arc<Content>,
    /// The component that it was recorded on, if it has been taken from its host with that.
    pub(crate) component: Option<Bytes>,
}

impl Recording {
    /// The id of its request.
    pub fn request_id(&self) -> &str {
        &self.content.request_id
    }

    /// The handler that answered it. An app's handler is `APP/HANDLER`.
    pub fn handler(&self) -> &str {
        &self.content.handler
    }

    /// Whether it carries the component that it was recorded on, so that it can be replayed by itself.
    pub fn has_component(&self) -> bool {
        self.component.is_some()
    }

    /// The reasons why a replay may not be exact, each as a sentence.
    pub fn caveats(&self) -> Vec<String> {
        self.content.caveats.iter().map(Caveat::to_string).collect()
    }
}

impl From<Content> for Recording {
    fn from(content: Content) -> Self {
        Self { content: Arc::new(content), component: None }
    }
}

impl fmt::Debug for Recording {
    /// Leaves out all that may be a secret.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recording").field("request_id", &self.request_id()).finish_non_exhaustive()
    }
}
