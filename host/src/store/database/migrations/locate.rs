//! Finds an app's ledger, wherever PostgreSQL's search path leads now.
//!
//! The search path alone is not enough, since a migration can change it permanently. The table's name is
//! not enough either, since several apps may share a database with a schema each. So each ledger is judged
//! by how its entries compare with the app's files.

use std::collections::BTreeMap;
use std::sync::Once;

use super::ledger::{self, Entries, Ledger};
use super::session::Session;
use crate::store::database::{Dialect, Fault, Kind, Value};

/// Asks for the schema in which new tables are created, and for where the search path was set.
const PATH: &str =
    "SELECT quote_ident(current_schema()), source FROM pg_settings WHERE name = 'search_path'";

/// Lists the readable ledgers: each one's schema, its id, whether an unqualified name finds it, and whether
/// it is on the search path or owned by this role.
const LEDGERS: &str = "SELECT quote_ident(nspname), c.oid::bigint, pg_table_is_visible(c.oid),
        nspname = ANY (current_schemas(false)) OR pg_get_userbyid(relowner) = current_user
    FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE relname = 'wrack_migrations' AND relkind = 'r' AND relpersistence <> 't'
        AND (pg_table_is_visible(c.oid)
            OR has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT'))
    ORDER BY 3 DESC, 1";

/// The facts about an app's migrations that distinguish its ledger from another app's.
pub(super) struct App {
    /// Its migrations' names, by number.
    pub(super) names: BTreeMap<i64, String>,
    /// The checksum of its first migration.
    pub(super) first_checksum: Option<String>,
    pub(super) warning: Once,
}

/// How a ledger's entries compare with the app's migrations.
#[derive(PartialEq)]
enum LedgerMatch {
    Unrelated,
    /// The ledger has the app's first migration. It belongs to this app, or to another copy of it.
    Whole,
    /// The ledger has later migrations of the app but not the first, which happens only when a ledger has
    /// been split in two.
    Fragment,
    /// All of the ledger's entries match the app's migrations by name, but the first has a different
    /// checksum. That file may have been edited.
    Likely,
}

impl App {
    fn has_any_of(&self, entries: &Entries) -> bool {
        entries.iter().any(|(number, entry)| self.names.get(number) == Some(&entry.name))
    }

    fn has_all_of(&self, entries: &Entries) -> bool {
        entries.iter().all(|(number, entry)| self.names.get(number) == Some(&entry.name))
    }

    fn compare_with(&self, entries: &Entries) -> LedgerMatch {
        let Some(first) = self.names.keys().next() else { return LedgerMatch::Unrelated };
        match entries.get(first) {
            Some(entry) if Some(&entry.checksum) == self.first_checksum.as_ref() => {
                LedgerMatch::Whole
            }
            Some(_) if self.has_all_of(entries) => LedgerMatch::Likely,
            None if self.has_any_of(entries) => LedgerMatch::Fragment,
            _ => LedgerMatch::Unrelated,
        }
    }
}

/// Finds and reads the app's ledger. This writes nothing, so a database that is up to date can be
/// read-only.
pub(super) async fn ledger(session: &mut Session<'_>, app: &App) -> Result<Ledger, Fault> {
    if session.backend.dialect() == Dialect::Postgres {
        return among_schemas(session, app).await;
    }
    let id = ledger::find(session, "main").await?;
    let entries = match id {
        Some(_) => ledger::read_entries(session, "main").await?,
        None => Entries::new(),
    };
    Ok(Ledger { schema: None, id, entries })
}

async fn among_schemas(session: &mut Session<'_>, app: &App) -> Result<Ledger, Fault> {
    use Value::{Boolean, Integer, Text};
    let path = session.query(PATH, Vec::new()).await?.concat();
    let current = if let Some(Text(schema)) = path.first() { Some(schema.clone()) } else { None };
    let is_set_by = |source: &str| path.get(1) == Some(&source.into());
    // No migration can change a path that the URL gives.
    let is_pinned = is_set_by("client");

    let mut found = Vec::new();
    let mut is_on_path = false;
    for row in session.query(LEDGERS, Vec::new()).await? {
        let Ok([Text(schema), Integer(id), Boolean(is_visible), Boolean(is_near)]) =
            <[Value; 4]>::try_from(row)
        else {
            continue;
        };
        let entries = match ledger::read_entries(session, &schema).await {
            Err(fault) if !is_visible && fault.kind == Kind::Invalid => continue,
            outcome => outcome?,
        };
        let ledger_match = app.compare_with(&entries);
        // `LEDGERS` sorts the visible ledger first, so it is already in `found` if it is ours.
        let adds_nothing = found.first().is_some_and(|ours: &Ledger| {
            entries.keys().all(|number| ours.entries.contains_key(number))
        });
        let may_be_ours = is_near && !is_pinned;
        let is_ours = match ledger_match {
            _ if is_visible => {
                Some(&schema) == current.as_ref()
                    || ledger_match == LedgerMatch::Whole
                    || entries.is_empty()
                    || app.has_any_of(&entries)
            }
            LedgerMatch::Fragment => true,
            LedgerMatch::Whole if may_be_ours && adds_nothing => {
                app.warning.call_once(|| {
                    tracing::warn!("{schema}.wrack_migrations is a second ledger, and is not used")
                });
                false
            }
            LedgerMatch::Whole => may_be_ours,
            LedgerMatch::Likely => may_be_ours && found.is_empty(),
            LedgerMatch::Unrelated => false,
        };
        if is_ours {
            is_on_path |= is_visible;
            found.push(Ledger { schema: Some(schema), id: Some(id), entries });
        }
    }

    let places = found.iter().flat_map(|ledger| &ledger.schema);
    let places: Vec<_> = places.map(|schema| format!("{schema}.wrack_migrations")).collect();
    let advice = "If it belongs to another app, name this one's schema in the URL, as in \
                  ?options=-csearch_path%3Dpublic";
    // A path that was set for the role or the database may have left the ledger behind.
    let may_have_moved = !is_pinned && !is_set_by("default");
    match found.pop() {
        None => Ok(Ledger { schema: current, ..Ledger::default() }),
        Some(only) if found.is_empty() && (is_on_path || may_have_moved) => Ok(only),
        Some(_) if found.is_empty() => Err(Kind::Invalid.because(format_args!(
            "the ledger {} is not on the search path, so no migration is run; move it there with \
             ALTER TABLE ... SET SCHEMA. {advice}",
            places[0]
        ))),
        Some(_) => Err(Kind::Invalid.because(format_args!(
            "it has more than one ledger of migrations ({}), so none is run; see which have really \
             been applied, put those rows in the first table, and drop the other. {advice}",
            places.join(", ")
        ))),
    }
}
