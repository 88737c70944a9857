//! Takes a spec out of what it was copied with: a property, a shell variable or Spring's YAML.
//!
//! Each of those gives the spec a name. A misspelt key also looks like a name, and must stay an
//! error. So a name is dropped only from the start, and only if it or its value shows what it is.

use super::keys::Key;
use super::text::{QUOTES, split_item, trim, uncomment};

const LINE_ENDS: [char; 5] = ['\n', '\r', '\u{85}', '\u{2028}', '\u{2029}'];
/// What stands before a variable's name in a batch file, a Dockerfile and a Compose file.
const DECLARATIONS: [&str; 3] = ["set ", "ENV ", "- "];
/// YAML's signs that a string follows on the next lines.
const BLOCK_HEADERS: [&str; 6] = [">", ">-", ">+", "|", "|-", "|+"];
const SPRING_SPEC: [&str; 4] = ["spring", "cache", "caffeine", "spec"];

/// Returns the lines of the spec alone, with no comments.
pub(super) fn bare_spec(text: &str) -> String {
    // A properties file continues a line with a backslash, and Java writes one before each `=`.
    let text = text.replace("\\=", "=");
    let lines = text.split(LINE_ENDS).map(|line| {
        let line = uncomment(line);
        let line = line.strip_prefix("export ").unwrap_or(line);
        trim(line.strip_suffix('\\').unwrap_or(line))
    });
    let lines: Vec<_> = lines.filter(|line| !says_nothing(line)).collect();
    let spec = lines.join("\n");
    without_name(&spec).map(str::to_owned).unwrap_or(spec)
}

/// Whether `name` is Spring's property, or a part of its path as YAML nests it.
pub(super) fn is_spring_path(name: &str) -> bool {
    let name = letters(name);
    (1..=SPRING_SPEC.len()).any(|n| SPRING_SPEC.windows(n).any(|part| part.concat() == name))
}

/// Whether this is the property that has Spring use Caffeine, which usually stands beside the spec.
pub(super) fn selects_caffeine(name: &str, value: &str) -> bool {
    value.eq_ignore_ascii_case("caffeine")
        && matches!(&*letters(name), "type" | "cachetype" | "springcachetype")
}

fn says_nothing(line: &str) -> bool {
    match split_item(line) {
        (name, None) => name.is_empty(),
        (name, Some("")) => is_spring_path(name),
        (name, Some(value)) => selects_caffeine(name, value),
    }
}

/// What follows the spec's name, if its first line has one.
fn without_name(spec: &str) -> Option<&str> {
    let (name, rest) = spec.split_once(['=', ':'])?;
    let declared = DECLARATIONS.iter().find_map(|it| name.strip_prefix(it));
    let name = trim(declared.unwrap_or(name));
    let is_in_name = |c: char| c.is_ascii_alphanumeric() || matches!(c, '_' | '.' | '-');
    if name.is_empty() || !name.chars().all(is_in_name) || Key::named(name).is_some() {
        return None;
    }
    let (first_line, later_lines) = rest.split_once('\n').unwrap_or((rest, ""));
    let value = match BLOCK_HEADERS.contains(&trim(first_line)) {
        true => later_lines,
        false => unquote(trim(rest)),
    };
    let holds_spec = !trim(first_line).is_empty() && begins_with_setting(value);
    (holds_spec || letters(name).ends_with("spec")).then_some(value)
}

fn begins_with_setting(text: &str) -> bool {
    let text = trim(text.trim_start_matches(QUOTES));
    match split_item(text.split([',', '\n']).next().unwrap_or(text)) {
        (key, Some(_)) => key.starts_with(char::is_alphabetic),
        // In `stats=enabled` that word is a value.
        (key, None) => Key::named(key).is_some_and(|key| key.name != "enabled"),
    }
}

fn unquote(text: &str) -> &str {
    let inside = |quote| text.strip_prefix(quote)?.strip_suffix(quote);
    inside('"').or_else(|| inside('\'')).unwrap_or(text)
}

/// A name without its letter case and its separators, which Spring ignores too.
fn letters(name: &str) -> String {
    let mut name = name.to_ascii_lowercase();
    name.retain(|c| !matches!(c, '_' | '.' | '-' | ' '));
    name
}
