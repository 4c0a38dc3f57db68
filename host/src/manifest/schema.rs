//! The manifest's JSON Schema, from the same types that read it.

use schemars::generate::SchemaSettings;
use schemars::{Schema, SchemaGenerator, json_schema};
use serde_json::{Value, json};

use super::tables::Root;
use crate::pipeline::middleware::{Catalogue, Options, list_builtins};

/// Generates the schema in draft 7, which is the newest that TOML editors read.
pub(super) fn of_manifest() -> Schema {
    let mut schema = SchemaSettings::draft07().into_generator().into_root_schema_for::<Root>();
    schema.insert("title".into(), "wrack.toml".into());
    schema
}

/// Describes each place where `key` is allowed, such as `under [server]`. Middleware is left out,
/// since its keys depend on its `use`.
pub(super) fn places_of(key: &str) -> Vec<String> {
    let settings = SchemaSettings::draft07().with(|settings| settings.inline_subschemas = true);
    let root = settings.into_generator().into_root_schema_for::<Root>().to_value();
    let has_key = |table: &Value| {
        [table, &table["anyOf"][0]].iter().any(|table| table["properties"].get(key).is_some())
    };
    let mut places = Vec::new();
    if has_key(&root) {
        places.push("above the first table".into());
    }
    for (name, table) in root["properties"].as_object().into_iter().flatten() {
        if has_key(table) {
            places.push(format!("under [{name}]"));
        } else if has_key(&table["additionalProperties"]) {
            places.push(format!("under [{name}.NAME]"));
        } else if has_key(&table["items"]) {
            places.push(format!("under [[{name}]]"));
        }
    }
    places
}

/// The schema of `[[middleware]]`: a list of entries, each with the options of the built-in it names.
pub(super) fn middleware(generator: &mut SchemaGenerator) -> Schema {
    let mut entries = Entries { generator, schemas: Vec::new() };
    list_builtins(&mut entries);
    json_schema!({ "type": "array", "items": { "oneOf": entries.schemas } })
}

/// Collects the schema of an entry for each built-in middleware.
struct Entries<'a> {
    generator: &'a mut SchemaGenerator,
    schemas: Vec<Value>,
}

impl Catalogue for Entries<'_> {
    fn list<T: Options>(&mut self) {
        let mut entry = T::json_schema(self.generator).to_value();
        entry["required"] = json!(["use"]);
        let keys = &mut entry["properties"];
        keys["use"] = json!({ "const": T::NAME });
        keys["path"] = json!({ "type": "string", "description": "Narrows it to this path." });
        keys["host"] = json!({ "type": "string", "description": "Narrows it to this host." });
        self.schemas.push(entry);
    }
}
