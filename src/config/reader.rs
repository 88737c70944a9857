//! Judges the items of a spec, or the entries of a table, and collects them into [`Settings`].

use std::collections::BTreeMap;

use super::keys::Key;
use super::pasted::bare_spec;
use super::text::{QUOTES, split_item, trim};
use super::{ConfigError, Settings};

const MAX_BYTES: usize = 64 * 1024;
const MAX_QUOTED_CHARS: usize = 80;

#[derive(Default)]
pub(super) struct Reader {
    pub(super) settings: Settings,
    /// The item that gave each key, quoted. A repeat may be spelt another way, so its error shows both.
    given: BTreeMap<&'static str, String>,
}

impl Reader {
    pub(super) fn read_spec(&mut self, spec: &str) -> Result<(), ConfigError> {
        check_length(spec)?;
        items(&bare_spec(spec)).iter().try_for_each(|item| {
            let (key, value) = split_item(item);
            self.read(item, key, value)
        })
    }

    #[cfg(feature = "serde")]
    pub(super) fn read_entry(&mut self, key: &str, value: &str) -> Result<(), ConfigError> {
        let item = format!("{key}={value}");
        check_length(&item)?;
        // Some readers of environment files leave a comment in the value.
        self.read(&item, trim(key), Some(super::text::uncomment(value)))
    }

    fn read(&mut self, item: &str, key: &str, value: Option<&str>) -> Result<(), ConfigError> {
        let item = quote(item);
        let key = (self.assign(key, value))
            .map_err(|cause| ConfigError::new(format!("cannot use {item}: {cause}")))?;
        self.given.insert(key.name, item);
        Ok(())
    }

    fn assign(&mut self, key: &str, value: Option<&str>) -> Result<&'static Key, String> {
        // Some environment files pass their quotes on, and the error would otherwise blame the key.
        if key.starts_with(QUOTES) || value.is_some_and(|value| value.starts_with(QUOTES)) {
            return Err("a spec has no quotation marks: remove them".into());
        }
        let (key, settings) = (Key::find(key)?, &mut self.settings);
        if let Some(first) = self.given.get(key.name) {
            return Err(format!("{} is repeated, after {first}: keep one", key.name));
        }
        match value {
            Some(value) if value.contains('=') => {
                return Err("it has more than one =: put a comma between settings".into());
            }
            Some(value) if value.contains(',') => {
                return Err("a value cannot hold a comma: write 10_000, or 1.5s".into());
            }
            Some(value) if value.eq_ignore_ascii_case("none") => {
                settings.unset.insert(key.name);
            }
            value => (key.set)(settings, value)?,
        }
        if settings.maximum_size.is_some() && settings.maximum_weight.is_some() {
            return Err("maximumSize and maximumWeight are both set: keep one".into());
        }
        if settings.weak_values == Some(true) && settings.soft_values == Some(true) {
            return Err("weakValues and softValues are both set: keep one".into());
        }
        Ok(key)
    }
}

/// Splits at commas and line ends. A line end beside an `=` is only a space, as it is to Caffeine.
fn items(spec: &str) -> Vec<String> {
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
