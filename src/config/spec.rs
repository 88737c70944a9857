//! [`Settings`] to and from a spec string.

use std::fmt;
use std::str::FromStr;

use super::keys::KEYS;
use super::reader::Reader;
use super::{ConfigError, Settings};

impl FromStr for Settings {
    type Err = ConfigError;

    fn from_str(spec: &str) -> Result<Self, ConfigError> {
        let mut reader = Reader::default();
        reader.read_spec(spec)?;
        Ok(reader.settings)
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
