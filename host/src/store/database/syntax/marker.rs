//! The comments by which other tools keep a migration and its undoing in one file.

/// What a comment means to a migration tool.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Marker {
    Up,
    Down,
    /// The comment only helps that tool to find where statements end, or says who wrote the file.
    Hint,
    /// The comment asks for something that Wrack does not do, or belongs to a tool that Wrack does not
    /// know.
    Unknown,
    /// A word such as `down` by itself, which may or may not start the undoing.
    Doubtful,
}

/// Words that a comment may have around one that names a direction.
const FILLERS: &[&str] = &["", "migrate", "migration", "name", "script", "section", "sql", "step"];
const DOWNS: &[&str] = &["backward", "down", "downgrade", "downs", "revert", "rollback", "undo"];

impl Marker {
    /// Recognises the markers of goose, sql-migrate, dbmate, node-pg-migrate, tern, MyBatis and Play.
    pub(super) fn of(comment: &str) -> Option<Self> {
        if let Some(inner) = comment.strip_prefix("/*") {
            let as_line = Self::of(&format!("--{}", inner.trim_end_matches("*/").trim()));
            return as_line
                .filter(|marker| !matches!(marker, Self::Up | Self::Hint))
                .map(|_| Self::Doubtful);
        }
        let text = comment.strip_prefix("--")?.trim_matches(['-', ' ', '\t', '\r']);
        let text = text.to_ascii_lowercase();
        let words: Vec<_> = text.split_whitespace().collect();
        Some(match words[..] {
            ["+goose" | "+migrate", "up"]
            | ["migrate:up"]
            | ["migrate:up", "transaction:true"]
            | ["up", "migration"]
            | ["!ups"] => Self::Up,
            ["+goose" | "+migrate", "down"]
            | ["migrate:down"]
            | ["migrate:down", "transaction:true"]
            | ["down", "migration"]
            | ["create", "above", "/", "drop", "below"]
            | ["//@undo"]
            | ["//", "@undo"]
            | ["!downs"] => Self::Down,
            ["+goose" | "+migrate", "statementbegin" | "statementend"]
            | ["+goose", "envsub", "off"] => Self::Hint,
            ["+goose" | "+migrate" | "+", "up" | "down", ..] | ["+goose" | "+migrate", ..] => {
                Self::Unknown
            }
            [first, second, ..] if first.starts_with('+') && ["up", "down"].contains(&second) => {
                Self::Unknown
            }
            ["migrate:up" | "migrate:down", ..] => Self::Unknown,
            [only] if only.strip_prefix("migrate:").is_some_and(|verb| !verb.is_empty()) => {
                Self::Unknown
            }
            _ if is_about_undoing(&text) => Self::Doubtful,
            _ => return None,
        })
    }
}

/// Whether a comment is a label such as `DOWN`, `@undo` or `==== rollback script ====`, rather than a
/// sentence.
fn is_about_undoing(text: &str) -> bool {
    if ["down migration", "@undo"].iter().any(|phrase| text.contains(phrase)) {
        return true;
    }
    let words = text.split(|c: char| !c.is_alphanumeric());
    let significant: Vec<_> = words.filter(|word| !FILLERS.contains(word)).collect();
    match significant[..] {
        [word] => DOWNS.contains(&word),
        // A tool's name first, as in `goose down` or `tool:down`.
        [tool, "down"] => tool == "goose" || (text.contains(':') && !text.contains(' ')),
        _ => false,
    }
}
