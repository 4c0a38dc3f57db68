//! The tables of a manifest in a form that can be compared, to tell which of them a deploy changes.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value;

use super::Manifest;
use crate::Error;

#[derive(Deserialize)]
pub(crate) struct WrittenTables {
    #[serde(default)]
    pub(crate) handlers: BTreeMap<String, Value>,
    #[serde(default)]
    pub(crate) middleware: Vec<Value>,
}

impl Manifest {
    pub(crate) fn written_tables(&self) -> Result<WrittenTables, Error> {
        self.document.parse()
    }
}
