//! The marks around a setting: separators, comments, quotes and spaces.

pub(super) const QUOTES: [char; 4] = ['"', '\'', '“', '‘'];

/// Splits an item at its first `=` or `:`, into its key and its value.
pub(super) fn split_item(item: &str) -> (&str, Option<&str>) {
    match item.split_once(['=', ':']) {
        Some((key, value)) => (trim(key), Some(trim(value))),
        None => (trim(item), None),
    }
}

/// Trims a line, and drops its comment. As in YAML and shells, a mark inside a word begins none.
pub(super) fn uncomment(line: &str) -> &str {
    let line = trim(line);
    let begins_comment = |&at: &usize| {
        (line[at..].starts_with('#') || line[at..].starts_with("//"))
            && (at == 0 || line[..at].ends_with(|c| is_space(c) || c == ','))
    };
    let comment = line.char_indices().map(|(at, _)| at).find(begins_comment);
    trim(&line[..comment.unwrap_or(line.len())])
}

pub(super) fn trim(text: &str) -> &str {
    text.trim_matches(is_space)
}

/// What is invisible counts too: a byte-order mark and zero-width spaces.
fn is_space(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{2060}')
}
