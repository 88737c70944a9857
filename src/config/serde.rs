//! [`Settings`] through serde. A table's entries become a spec's items, so one grammar judges both.

use std::fmt;

use serde::de::{DeserializeSeed, Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Settings;

/// Writes the spec string, which every format can hold. Needs the `serde` feature.
impl Serialize for Settings {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// Reads a spec string or, from a text format, a table of its keys. Needs the `serde` feature.
impl<'de> Deserialize<'de> for Settings {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // A binary format may be unable to say what comes next.
        if deserializer.is_human_readable() {
            deserializer.deserialize_any(SpecOrTable)
        } else {
            deserializer.deserialize_str(SpecOrTable)
        }
    }
}

struct SpecOrTable;

impl<'de> Visitor<'de> for SpecOrTable {
    type Value = Settings;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a cache spec such as \"maximumSize=1000\", or a table of cache settings")
    }

    fn visit_str<E: Error>(self, spec: &str) -> Result<Settings, E> {
        spec.parse().map_err(E::custom)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut table: A) -> Result<Settings, A::Error> {
        let mut settings = Settings::default();
        while let Some(key) = table.next_key::<String>()? {
            table.next_value_seed(Entry(&mut settings, &key))?;
        }
        Ok(settings)
    }
}

/// Assigns a key its value while the format is still reading it, so an error gets its position.
struct Entry<'a>(&'a mut Settings, &'a str);

impl<'de> DeserializeSeed<'de> for Entry<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl Visitor<'_> for Entry<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a string, a number or a boolean for {:?}", self.1)
    }

    fn visit_str<E: Error>(self, value: &str) -> Result<(), E> {
        self.0.assign(self.1, Some(value)).map_err(E::custom)
    }

    fn visit_bool<E: Error>(self, value: bool) -> Result<(), E> {
        self.visit_str(&value.to_string())
    }

    fn visit_i64<E: Error>(self, value: i64) -> Result<(), E> {
        self.visit_i128(value.into())
    }

    fn visit_u64<E: Error>(self, value: u64) -> Result<(), E> {
        self.visit_i128(value.into())
    }

    fn visit_i128<E: Error>(self, value: i128) -> Result<(), E> {
        self.visit_str(&value.to_string())
    }

    /// `Debug` keeps the decimal point, so that a size of `10.000` is refused and not read as ten.
    fn visit_f64<E: Error>(self, value: f64) -> Result<(), E> {
        self.visit_str(&format!("{value:?}"))
    }

    fn visit_unit<E: Error>(self) -> Result<(), E> {
        self.visit_str("none")
    }
}
