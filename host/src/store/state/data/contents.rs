//! What versions consist of: handlers' components, and the files of apps' bundles. Each content is stored
//! once, by its digest, for as long as a kept version has it.

use std::collections::BTreeSet;

use bytes::Bytes;

use super::{StateDatabase, columns};
use crate::store::database::{Fault, Transaction, Value};
use crate::store::state::{Batch, Deployable};

/// Rows are inserted many to a statement, until it has this many or this many bytes.
const ROWS_AT_ONCE: usize = 200;
const BYTES_AT_ONCE: usize = 1 << 20;

const UNUSED_COMPONENTS: &[&str] =
    &["DELETE FROM wrack_components WHERE digest NOT IN (SELECT digest FROM wrack_uses)"];

const UNUSED_FILES: &[&str] = &[
    "DELETE FROM wrack_bundle_files WHERE bundle NOT IN (SELECT bundle FROM wrack_app_bundles)",
    "DELETE FROM wrack_files WHERE NOT EXISTS (
        SELECT 1 FROM wrack_bundle_files used WHERE used.digest = wrack_files.digest)",
];

const UNUSED_STATEMENTS: &str = "DELETE FROM wrack_statements
    WHERE NOT EXISTS (SELECT 1 FROM wrack_components kept WHERE kept.digest = wrack_statements.digest)
    AND NOT EXISTS (SELECT 1 FROM wrack_files kept WHERE kept.digest = wrack_statements.digest)";

impl StateDatabase {
    pub(crate) async fn content(&self, digest: &str) -> Result<Option<Bytes>, Fault> {
        let sql = "SELECT content FROM wrack_components WHERE digest = ?1
            UNION ALL SELECT content FROM wrack_files WHERE digest = ?1 LIMIT 1";
        Ok(match self.read(sql, vec![digest.into()]).await?.pop().map(columns).transpose()? {
            Some([Value::Blob(content)]) => Some(content.into()),
            _ => None,
        })
    }

    pub(crate) async fn digests(&self) -> Result<BTreeSet<String>, Fault> {
        let sql = "SELECT digest FROM wrack_components UNION ALL SELECT digest FROM wrack_files";
        let text = |value| if let Value::Text(digest) = value { Some(digest) } else { None };
        Ok(self.read(sql, Vec::new()).await?.into_iter().flatten().filter_map(text).collect())
    }
}

/// Stores a batch's contents, records which of them its histories use, and deletes what nothing uses.
pub(super) async fn save(transaction: &mut Transaction, batch: Batch) -> Result<(), Fault> {
    let (contents, uses, owner, unused) = match batch.kind {
        Deployable::Handler => ("wrack_components", "wrack_uses", "handler", UNUSED_COMPONENTS),
        Deployable::App => ("wrack_files", "wrack_app_bundles", "app", UNUSED_FILES),
    };
    let drops_versions = batch.drops_versions();
    let pair = |owner: &str, digest: &str| [owner.into(), digest.into()];

    // A content that is already there is overwritten, which repairs a damaged copy.
    let overwrite = "ON CONFLICT (digest) DO UPDATE SET content = excluded.content";
    let rows = batch.contents.into_iter();
    let rows = rows.map(|(digest, content)| [Value::Text(digest), Value::Blob(content.into())]);
    insert(transaction, contents, overwrite, Box::new(rows)).await?;

    for (bundle, digests) in &batch.bundles {
        let rows = Vec::from_iter(digests.iter().map(|digest| pair(bundle, digest))).into_iter();
        insert(transaction, "wrack_bundle_files", "ON CONFLICT DO NOTHING", Box::new(rows)).await?;
    }
    for (name, (old, new)) in &batch.histories {
        let digests = BTreeSet::from_iter(new.digests());
        if digests != BTreeSet::from_iter(old.digests()) {
            let sql = format!("DELETE FROM {uses} WHERE {owner} = ?");
            transaction.query(&sql, vec![(**name).into()], 0).await?;
            let rows = Vec::from_iter(digests.iter().map(|digest| pair(name, digest))).into_iter();
            insert(transaction, uses, "", Box::new(rows)).await?;
        }
    }
    if drops_versions {
        for sql in unused.iter().chain([&UNUSED_STATEMENTS]) {
            transaction.query(sql, Vec::new(), 0).await?;
        }
    }
    Ok(())
}

async fn insert(
    transaction: &mut Transaction,
    table: &str,
    on_conflict: &str,
    rows: Box<dyn Iterator<Item = [Value; 2]> + Send>,
) -> Result<(), Fault> {
    let mut rows = rows.peekable();
    let mut values = Vec::new();
    let mut bytes = 0;
    while let Some(row) = rows.next() {
        bytes += row[1].size();
        values.extend(row);
        let count = values.len() / 2;
        if count == ROWS_AT_ONCE || bytes >= BYTES_AT_ONCE || rows.peek().is_none() {
            let marks = vec!["(?, ?)"; count].join(", ");
            let sql = format!("INSERT INTO {table} VALUES {marks} {on_conflict}");
            transaction.query(&sql, std::mem::take(&mut values), 0).await?;
            bytes = 0;
        }
    }
    Ok(())
}
