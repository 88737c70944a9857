//! [`Settings`] through serde. A table's entries become a spec's items, so one grammar judges both.

use std::fmt;

use serde::de::{DeserializeSeed, Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Settings;
use super::pasted::{is_spring_path, selects_caffeine};
use super::reader::Reader;

/// Writes the spec string, which every format can hold. Needs the `serde` feature.
impl Serialize for Settings {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// Reads a spec string or, from a text format, a table of its keys. Needs the `serde` feature.
///
/// An empty section sets nothing. A key whose value is `null`, as a blank one is in YAML, is set to
/// `none`, and a warning names it. A table may also hold a spec under Spring's
/// `spring.cache.caffeine.spec`, or the end of that path.
///
/// A format reads `25.000` and `25.0` as the same float, so a whole number from 1 to 999 must be
/// written as an integer.
impl<'de> Deserialize<'de> for Settings {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut reader = Reader::default();
        SpecOrTable(&mut reader).deserialize(deserializer)?;
        Ok(reader.settings)
    }
}

struct SpecOrTable<'a>(&'a mut Reader);

impl<'de> DeserializeSeed<'de> for SpecOrTable<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        // A binary format may be unable to say what comes next.
        if deserializer.is_human_readable() {
            deserializer.deserialize_any(self)
        } else {
            deserializer.deserialize_str(self)
        }
    }
}

impl<'de> Visitor<'de> for SpecOrTable<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a cache spec such as \"maximumSize=1000\", or a table of cache settings")
    }

    fn visit_str<E: Error>(self, spec: &str) -> Result<(), E> {
        self.0.read_spec(spec).map_err(E::custom)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut table: A) -> Result<(), A::Error> {
        while let Some(key) = table.next_key::<String>()? {
            match is_spring_path(&key) {
                true => table.next_value_seed(SpecOrTable(self.0))?,
                false => table.next_value_seed(Entry(self.0, &key))?,
            }
        }
        Ok(())
    }

    fn visit_unit<E: Error>(self) -> Result<(), E> {
        Ok(())
    }

    fn visit_none<E: Error>(self) -> Result<(), E> {
        Ok(())
    }
}

/// Assigns a key its value while the format is still reading it, so an error gets its position.
struct Entry<'a>(&'a mut Reader, &'a str);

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
        if selects_caffeine(self.1, value) {
            return Ok(());
        }
        self.0.read_entry(self.1, value).map_err(E::custom)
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

    fn visit_u128<E: Error>(self, value: u128) -> Result<(), E> {
        self.visit_str(&value.to_string())
    }

    /// A whole float below 1000 may have been typed as `25.000` to mean thousands. It is passed on
    /// in that form, for which a count is refused.
    fn visit_f64<E: Error>(self, value: f64) -> Result<(), E> {
        match value.fract() == 0.0 && value.abs() < 1000.0 {
            true => self.visit_str(&format!("{value:.3}")),
            false => self.visit_str(&format!("{value:?}")),
        }
    }

    /// YAML gives this for a value that was left blank. If that was an oversight, a bound is lost.
    fn visit_unit<E: Error>(self) -> Result<(), E> {
        let setting = self.1;
        self.visit_str("none")?;
        tracing::warn!(
            target: "cortado",
            setting,
            "a blank or null setting is read as none, which undoes any default: \
             give it a value, or write none"
        );
        Ok(())
    }

    fn visit_none<E: Error>(self) -> Result<(), E> {
        self.visit_unit()
    }
}
