//! Recordings: a request, and each answer that the host gave its guest.
//!
//! All that a guest learns passes through the host, so the same code, given the same answers, does the same
//! again. A [`Recorder`] notes those answers during a request, and a [`Player`] gives them back.

mod answer;
mod body;
mod call;
mod clock;
mod codec;
mod content;
mod description;
mod file;
mod handle;
mod player;
mod recorder;
mod replay;
mod rows;
mod tape;
mod timeline;

pub use answer::Difference;
pub(crate) use answer::{Part, RecordedAnswer, Strictness};
pub(crate) use body::{Blob, BodyEnd, Capture, Fields, RecordedBody};
pub(crate) use call::{Effect, HostFunction, RecordedCall};
pub(crate) use clock::Clock;
pub(crate) use codec::{Decode, Encode, as_with_serde};
pub(crate) use content::{Caveat, Limits, RecordedRequest};
pub use handle::{RecordMode, Recording};
pub(crate) use player::{Player, Purpose};
pub(crate) use recorder::{Heading, Recorder};
pub use replay::Replay;
pub(crate) use tape::{Tape, Turn};
pub use timeline::{Timeline, TimelineAnswer, TimelineRequest, TimelineStep};
