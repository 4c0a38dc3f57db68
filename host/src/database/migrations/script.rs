//! A file of SQL, run a statement at a time so that a failure has a line.

use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use super::Stop;
use crate::database::driver::Lease;
use crate::database::{Dialect, Kind, syntax};
use crate::{Error, blocking, text};

const MAX_BYTES: u64 = 64 << 20;

pub(super) struct Script {
    path: PathBuf,
    text: String,
}

impl Script {
    pub(super) async fn read(path: &Path) -> Result<Self, Error> {
        let path = path.to_owned();
        blocking::run(move || match text::read_up_to(&path, MAX_BYTES) {
            Ok(text) => Ok(Self { path, text }),
            Err(Error::Manifest { path, line, problem }) => {
                Err(Error::Script { path, line: Some(line), problem })
            }
            Err(error) => Err(error),
        })
        .await
    }

    /// The same however the file was saved.
    pub(super) fn checksum(&self) -> String {
        let lines = self.text.trim_end().lines().map(str::trim_end);
        format!(
            "{:x}",
            lines
                .fold(Sha256::new(), |sum, line| sum.chain_update(line).chain_update("\n"))
                .finalize()
        )
    }

    /// Runs it inside the transaction that `lease` has open.
    pub(super) async fn run(&self, lease: &mut dyn Lease, dialect: Dialect) -> Result<(), Stop> {
        let pieces = syntax::split(&self.text, dialect);
        if let Some(piece) = pieces.iter().find(|piece| piece.is_boundary) {
            let problem = "the file runs in a transaction already; remove its BEGIN and COMMIT";
            return Err(self.error(Some(piece.at), problem.into()));
        }
        for piece in pieces {
            lease.run(piece.sql.into()).await.map_err(|fault| match fault.kind {
                Kind::Unavailable => Stop::Unreachable(fault),
                _ => self.error(Some(piece.at), fault.message),
            })?;
        }
        Ok(())
    }

    pub(super) fn error(&self, at: Option<usize>, problem: String) -> Stop {
        let line = at.map(|at| 1 + self.text[..at].matches('\n').count());
        Stop::Failed(Error::Script { path: self.path.clone(), line, problem })
    }
}
