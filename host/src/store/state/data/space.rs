//! Which writes the state's [disk](crate::limits::disk) still has room for.

use std::sync::atomic::Ordering::Relaxed;

use super::StateDatabase;
use crate::limits::disk::NEARLY_FULL;
use crate::store::database::{Fault, Kind, REUSABLE_BYTES, Transaction};
use crate::system::blocking;

/// The largest state that is packed after a store is cleared, since every write waits meanwhile.
const MAX_PACKED: u64 = 256 << 20;

/// Runs a query that returns one number. Any other result counts as zero.
async fn query_number(transaction: &mut Transaction, sql: &str) -> Result<u64, Fault> {
    let row = transaction.run(sql).await?.rows.concat();
    Ok(row.iter().flatten().find_map(|number| number.parse().ok()).unwrap_or(0))
}

impl StateDatabase {
    /// Whether the disk is so full that a handler may only make writes that do not grow its store.
    pub(super) async fn is_short_of_space(
        &self,
        transaction: &mut Transaction,
    ) -> Result<bool, Fault> {
        let Some(disk) = &self.disk else { return Ok(false) };
        if !disk.space().admits_handlers(0) {
            disk.reusable.store(query_number(transaction, REUSABLE_BYTES).await?, Relaxed);
        }
        Ok(disk.note_if_low())
    }

    /// Fails if there is no room for more in sessions.
    pub(crate) fn check_space_for_sessions(&self) -> Result<(), Fault> {
        match &self.disk {
            Some(disk) if !disk.space().admits_sessions() => {
                disk.note_if_low();
                Err(Kind::Unavailable.because(NEARLY_FULL))
            }
            _ => Ok(()),
        }
    }

    pub(super) async fn maintain_ballast(&self) {
        if let Some(disk) = self.disk.clone() {
            blocking::run(move || disk.maintain_ballast()).await;
        }
    }

    /// Gives the disk back what the state's file no longer uses, if that is much and there is room
    /// to do it in.
    pub(super) async fn pack(&self) -> Result<(), Fault> {
        let Some(disk) = &self.disk else { return Ok(()) };
        let pool = self.pool().await?;
        let mut snapshot = pool.snapshot().await?;
        let size = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size";
        let mut reusable = query_number(&mut snapshot, REUSABLE_BYTES).await?;
        let used = query_number(&mut snapshot, size).await?.saturating_sub(reusable);
        drop(snapshot);
        // `VACUUM` needs space for one copy in a temporary file and one in the log.
        if reusable > used && used <= MAX_PACKED && 2 * used < disk.space().free {
            pool.run("VACUUM").await?;
            pool.run("PRAGMA wal_checkpoint(TRUNCATE)").await?;
            reusable = 0;
        }
        disk.reusable.store(reusable, Relaxed);
        disk.note_if_low();
        self.maintain_ballast().await;
        Ok(())
    }
}
