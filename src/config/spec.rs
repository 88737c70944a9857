//! [`Settings`] to and from a spec string.

use std::fmt;
use std::str::FromStr;

use super::keys::{KEYS, Key};
use super::{ConfigError, Settings};

const MAX_BYTES: usize = 64 * 1024;
const MAX_QUOTED_CHARS: usize = 80;
const QUOTES: [char; 4] = ['"', '\'', '“', '‘'];
const LINE_ENDS: [char; 5] = ['\n', '\r', '\u{85}', '\u{2028}', '\u{2029}'];

impl FromStr for Settings {
    type Err = ConfigError;

    fn from_str(spec: &str) -> Result<Self, ConfigError> {
        check_length(spec)?;
        let mut settings = Self::default();
        for item in items(spec) {
            match item.split_once('=') {
                Some((key, value)) => settings.assign(key, Some(value))?,
                None => settings.assign(&item, None)?,
            }
        }
        Ok(settings)
    }
}

/// Writes the spec that parses to these settings.
impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut separator = "";
        for key in KEYS.iter().filter(|key| key.is_in(self)) {
            write!(f, "{separator}{}", key.name)?;
            (key.field)(self).write(f)?;
            separator = ",";
        }
        Ok(())
    }
}

impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Settings({self})")
    }
}

impl Settings {
    /// Takes one item of a spec, or one entry of a table.
    pub(super) fn assign(&mut self, key: &str, value: Option<&str>) -> Result<(), ConfigError> {
        let item = value.map_or_else(|| key.to_owned(), |value| format!("{key}={value}"));
        check_length(&item)?;
        self.try_assign(trim(key), value.map(trim))
            .map_err(|cause| ConfigError::new(format!("cannot use {}: {cause}", quote(&item))))
    }

    fn try_assign(&mut self, key: &str, value: Option<&str>) -> Result<(), String> {
        // Some environment files pass their quotes on, and the error would otherwise blame the key.
        if key.starts_with(QUOTES) || value.is_some_and(|value| value.starts_with(QUOTES)) {
            return Err("a spec has no quotation marks: remove them".into());
        }
        let key = Key::find(key)?;
        if key.is_in(self) {
            return Err(format!("{} is repeated: keep one", key.name));
        }
        match value {
            Some(value) if value.contains('=') => {
                return Err("it has more than one =: put a comma between settings".into());
            }
            Some(value) if value.contains(',') => {
                return Err("a value cannot hold a comma: write 10_000, or 1.5s".into());
            }
            Some(value) if value.eq_ignore_ascii_case("none") => _ = self.unset.insert(key.name),
            value => (key.field_mut)(self).set(value)?,
        }
        if self.maximum_size.is_some() && self.maximum_weight.is_some() {
            return Err("maximumSize and maximumWeight are both set: keep one".into());
        }
        if self.weak_values == Some(true) && self.soft_values == Some(true) {
            return Err("weakValues and softValues are both set: keep one".into());
        }
        Ok(())
    }
}

/// Drops comment lines, and splits at commas and line ends. A line end beside an `=` is only a
/// space, as it is to Caffeine.
fn items(spec: &str) -> Vec<String> {
    let lines = spec.split(LINE_ENDS);
    let lines: Vec<_> = lines.filter(|line| !trim(line).starts_with('#')).collect();
    let spec = lines.join("\n");
    let spec = spec.split('=').map(trim).collect::<Vec<_>>().join("=");
    let digit = |c: char| c.is_ascii_digit();
    let mut items = Vec::<String>::new();
    for line in spec.lines() {
        let first = items.len();
        for piece in line.split(',').map(trim).filter(|piece| !piece.is_empty()) {
            match items[first..].last_mut() {
                // No key starts with a digit. Keeping `10,000` whole lets the error name its cause.
                Some(item) if item.ends_with(digit) && piece.starts_with(digit) => {
                    item.extend([",", piece]);
                }
                _ => items.push(piece.to_owned()),
            }
        }
    }
    items
}

/// Besides spaces, drops what is invisible: a byte-order mark and zero-width spaces.
fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{2060}')
    })
}

fn check_length(text: &str) -> Result<(), ConfigError> {
    if text.len() <= MAX_BYTES {
        return Ok(());
    }
    Err(ConfigError::new(format!(
        "cannot use {}: it is {} bytes long, and the limit is 64 KiB",
        quote(text),
        text.len()
    )))
}

/// Escapes what would be invisible, and keeps the message short whatever the input.
fn quote(text: &str) -> String {
    match text.char_indices().nth(MAX_QUOTED_CHARS) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}
