//! Translates Spin's manifest, in its version 2, into Wrack's.

mod files;
mod outbound;
mod tables;
mod variables;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use serde::Deserialize;
use toml::de::{DeTable, DeValue, Deserializer};
use toml::{Spanned, Table, Value};

use self::files::MADE;
use self::tables::{Build, Component, NameOrComponent, Root, Source, Trigger};
use self::variables::{Variables, literal};
use super::wording::reword;

/// A place in the text, and what is wrong there.
type Problem = (usize, String);

/// The value that marks a manifest as Spin's.
pub(super) fn version_of<'a, 'b>(table: &'a DeTable<'b>) -> Option<&'a Spanned<DeValue<'b>>> {
    table.get("spin_manifest_version").or_else(|| table.get("spin_version"))
}

/// Fails with all that Wrack does not support in it, so that none of that goes unnoticed.
pub(super) fn translate(table: Spanned<DeTable<'_>>, folder: &Path) -> Result<String, Problem> {
    let version = version_of(table.get_ref());
    if let Some(version) =
        version.filter(|version| version.get_ref().as_integer().is_none_or(|n| n.as_str() != "2"))
    {
        return Err((
            version.span().start,
            "Wrack reads only version 2 of Spin's manifest; `spin doctor` upgrades one".into(),
        ));
    }
    let root = Root::deserialize(Deserializer::from(table));
    let root =
        root.map_err(|error| (error.span().unwrap_or_default().start, reword(error.message())))?;
    let mut translator =
        Translator { folder, variables: Variables(&root.variables), unsupported: Vec::new() };
    let manifest = translator.manifest(&root)?;
    match translator.unsupported.iter().map(|(at, _)| *at).min() {
        None => Ok(manifest.to_string()),
        Some(first) => {
            let mut all = Vec::from_iter(translator.unsupported.into_iter().map(|(_, what)| what));
            all.dedup();
            Err((first, format!("Wrack does not support {}", all.join("; nor "))))
        }
    }
}

struct Translator<'a> {
    folder: &'a Path,
    variables: Variables<'a>,
    unsupported: Vec<Problem>,
}

impl Translator<'_> {
    fn manifest(&mut self, root: &Root) -> Result<Table, Problem> {
        let mut components: BTreeMap<_, _> = root
            .component
            .iter()
            .map(|(name, component)| (name.clone(), (component.span().start, component.get_ref())))
            .collect();
        let base = root
            .application
            .trigger
            .get("http")
            .and_then(|settings| settings.get("base")?.as_str());
        // Of two routes that are the same, Spin uses the later.
        let mut routes = BTreeMap::new();
        for (kind, trigger) in
            root.trigger.iter().flat_map(|(kind, all)| all.iter().map(move |one| (kind, one)))
        {
            let at = trigger.span().start;
            if kind != "http" {
                self.unsupported.push((at, format!("the `{kind}` trigger")));
                continue;
            }
            let trigger = trigger.get_ref();
            self.check_trigger(at, trigger);
            let name = match &trigger.component {
                Some(NameOrComponent::Name(name)) if components.contains_key(name) => name.clone(),
                Some(NameOrComponent::Name(name)) => {
                    return Err((at, format!("there is no [component.{name}]")));
                }
                Some(NameOrComponent::Component(component)) => {
                    let name = trigger
                        .id
                        .clone()
                        .unwrap_or_else(|| format!("inline-{}", components.len() + 1));
                    components.insert(name.clone(), (at, component));
                    name
                }
                None if trigger.others.contains_key("static_response") => continue,
                None => return Err((at, "missing key `component`".into())),
            };
            // A route of `{ private = true }` is reached only by other components.
            match trigger.route.as_ref().ok_or((at, "missing key `route`".into()))? {
                Value::String(pattern) => {
                    let route = route(base.unwrap_or_default(), pattern, &name);
                    routes.insert((route["path"].to_string(), route["exact"].to_string()), route);
                }
                private if private.get("private") == Some(&true.into()) => {}
                _ => return Err((at, "a `route` is a path, or { private = true }".into())),
            }
        }

        let names: Vec<_> = components.keys().cloned().collect();
        let mut handlers = Table::new();
        for (name, &(at, component)) in &components {
            let handler = self.handler(at, name, component, &names);
            handlers.insert(
                name.clone(),
                handler
                    .map_err(|problem| (at, format!("in the component `{name}`, {problem}")))?
                    .into(),
            );
        }
        let labels: BTreeSet<_> =
            components.values().flat_map(|(_, component)| &component.sqlite_databases).collect();
        let databases: Table =
            labels.into_iter().map(|label| (label.clone(), database(label).into())).collect();
        let routes = Vec::from_iter(routes.into_values());
        Ok(table([
            ("handlers", handlers.into()),
            ("routes", routes.into()),
            ("databases", databases.into()),
        ]))
    }

    fn check_trigger(&mut self, at: usize, trigger: &Trigger) {
        for (key, value) in &trigger.others {
            let kind = value.get("type").and_then(Value::as_str);
            match (&**key, kind) {
                ("executor", Some("http" | "spin")) => {}
                ("executor", Some(kind)) => {
                    self.unsupported.push((at, format!("the `{kind}` executor")))
                }
                _ => self.unsupported.push((at, format!("`{key}` in a trigger"))),
            }
        }
    }

    /// `others` are the names of all the components.
    fn handler(
        &mut self,
        at: usize,
        name: &str,
        component: &Component,
        others: &[String],
    ) -> Result<Table, String> {
        let mut lack = |what: String| {
            self.unsupported.push((at, format!("{what}, in the component `{name}`")))
        };
        for key in component.unsupported_keys() {
            lack(format!("`{key}`"));
        }
        crate::deployment::check_name(name)?;
        let mut handler = match &component.source {
            Source::Path(path) => built(path, component.build.as_ref()),
            Source::Url { url, digest } => downloaded(url, digest)?,
            Source::Other(_) => {
                lack("a `source` from a registry".into());
                Table::new()
            }
        };
        let mut env: Table = component
            .environment
            .iter()
            .map(|(name, value)| (name.clone(), literal(value).into()))
            .collect();
        for (name, template) in &component.variables {
            env.insert(name.clone(), self.variables.expand(template)?.into());
        }
        let mut grants = outbound::Grants::default();
        for entry in &component.allowed_outbound_hosts {
            if !grants.add(&self.variables.expand(entry)?, others) {
                lack(format!("requests to `{entry}`"));
            }
        }
        handler.extend(table([
            ("env", env.into()),
            ("dirs", files::grant(self.folder, name, component)?.into()),
            ("allow_hosts", grants.hosts.into()),
            ("calls", grants.calls.into()),
            ("shared_kv", component.key_value_stores.clone().into()),
            ("databases", component.sqlite_databases.clone().into()),
        ]));
        Ok(handler)
    }
}

fn table<const N: usize>(entries: [(&str, Value); N]) -> Table {
    entries.into_iter().map(|(key, value)| (key.into(), value)).collect()
}

fn route(base: &str, pattern: &str, handler: &str) -> Table {
    let mut segments: Vec<_> =
        base.split('/').chain(pattern.split('/')).filter(|part| !part.is_empty()).collect();
    let is_wildcard = segments.pop_if(|last| matches!(*last, "..." | "*")).is_some();
    let segments = segments.iter().map(|part| {
        part.strip_prefix(':').map_or_else(|| literal(part), |name| format!("{{{name}}}"))
    });
    let path = format!("/{}", Vec::from_iter(segments).join("/"));
    table([
        ("path", path.into()),
        ("exact", (!is_wildcard).into()),
        ("handler", handler.into()),
        ("spin", true.into()),
    ])
}

/// The default one is the very file that Spin uses.
fn database(label: &str) -> Table {
    let file = if label == "default" { "sqlite_db" } else { label };
    table([("url", format!("sqlite://.spin/{}.db", literal(file)).into())])
}

fn built(path: &str, build: Option<&Build>) -> Table {
    let mut handler = table([("component", literal(path).into())]);
    if let Some(Build { command, workdir, watch }) = build {
        let workdir = Path::new(workdir.as_deref().unwrap_or("."));
        let commands = command.all().iter().map(|command| format!(" && (\n{command}\n)"));
        let script =
            format!("cd {}{}", for_shell(&workdir.to_string_lossy()), String::from_iter(commands));
        let watch = watch
            .iter()
            .map(|pattern| literal(&workdir.join(files::fixed_start(pattern)).to_string_lossy()));
        handler.extend(table([
            ("build", literal(&script).into()),
            ("watch", Vec::from_iter(watch).into()),
        ]));
    }
    handler
}

/// Such a component is fetched by its build, and so only once.
fn downloaded(url: &str, digest: &str) -> Result<Table, String> {
    let digest = digest
        .strip_prefix("sha256:")
        .filter(|hex| hex.len() == 64 && hex.bytes().all(|b| b.is_ascii_hexdigit()));
    let digest = digest.ok_or("a `digest` is `sha256:` and 64 hexadecimal digits")?;
    let file = PathBuf::from(MADE).join(format!("{digest}.wasm")).display().to_string();
    let script = format!(
        "curl --fail --location --silent --show-error --create-dirs --output {file}.partial --url {} && \
         echo '{digest}  {file}.partial' | sha256sum --check --quiet && mv {file}.partial {file}",
        for_shell(url)
    );
    Ok(table([("component", file.into()), ("build", literal(&script).into())]))
}

fn for_shell(text: &str) -> String {
    format!("'{}'", text.replace('\'', r"'\''"))
}
