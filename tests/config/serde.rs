//! Settings inside a configuration file.

use cortado::Settings;
use serde::de::value::Error;
use serde::de::{Error as _, Visitor};
use serde::{Deserialize, Deserializer, forward_to_deserialize_any};

use crate::{STORED, assert_mentions, settings};

#[derive(Debug, Deserialize)]
struct File {
    cache: Settings,
}

fn from_toml(text: &str) -> Result<Settings, toml::de::Error> {
    toml::from_str::<File>(text).map(|file| file.cache)
}

fn from_json(text: &str) -> Result<Settings, serde_json::Error> {
    serde_json::from_str(text)
}

#[test]
fn the_stored_form_is_the_spec_string() {
    let stored = format!("\"{STORED}\"");
    assert_eq!(serde_json::to_string(&settings(STORED)).unwrap(), stored);
    assert_eq!(from_json(&stored).unwrap(), settings(STORED));
    assert_eq!(
        from_toml(&format!("cache = {stored}")).unwrap(),
        settings(STORED)
    );
}

#[test]
fn a_table_says_what_a_spec_says() {
    let expected = "maximumSize=10000,expireAfterWrite=5m,expiryJitter=0.0000001,recordStats,\
                    enabled=false,loadTimeout=none";
    let toml = "[cache]\nmaximum_size = 10_000\nexpire-after-write = 'PT5M'\nexpiryJitter = 1e-7\n\
                record_stats = true\nenabled = false\nload_timeout = 'none'";
    let json = r#"{"MaximumSize": "10_000", "expireAfterWrite": " 5m ", "expiry_jitter": 1e-7,
                   "recordStats": "true", "enabled": false, "loadTimeout": null}"#;
    assert_eq!(from_toml(toml).unwrap(), settings(expected));
    assert_eq!(from_json(json).unwrap(), settings(expected));
    let largest = from_json(r#"{"maximumSize": 18446744073709551615}"#);
    assert_eq!(
        largest.unwrap(),
        settings("maximumSize=18446744073709551615")
    );
}

#[test]
fn a_table_is_refused_for_what_a_spec_is_refused_for() {
    for (entries, cause) in [
        (r#""maximumSzie": 5"#, "did you mean maximumSize?"),
        (r#""maximumSize": 5, "maximum_size": 5"#, "repeated"),
        (r#""maximumSize": -5"#, "negative"),
        (r#""maximumSize": 10.000"#, "not a whole number"),
        (r#""maximumSize": "5,recordStats""#, "comma"),
        (r#""maximumSize": [5]"#, "for \"maximumSize\""),
        (r#""loadTimeout": 30"#, "needs a unit"),
    ] {
        assert_mentions(from_json(&format!("{{{entries}}}")).unwrap_err(), &[cause]);
    }
    let huge = format!(r#"{{"maximumSize": "{}"}}"#, "0".repeat(70_000));
    assert_mentions(from_json(&huge).unwrap_err(), &["64 KiB"]);
    assert_mentions(from_json("5").unwrap_err(), &["a cache spec"]);
}

#[test]
fn an_error_points_at_its_line() {
    let error = from_toml("[cache]\nenabled = true\nload_timeout = 30\n").unwrap_err();
    assert_mentions(error, &["line 3", "\"load_timeout=30\""]);
}

/// Like most binary formats, it must be told what type to read.
struct Binary(&'static str);

impl<'de> Deserializer<'de> for Binary {
    type Error = Error;

    fn is_human_readable(&self) -> bool {
        false
    }

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Error> {
        Err(Error::custom("the format does not describe itself"))
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_borrowed_str(self.0)
    }

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple tuple_struct map struct enum identifier ignored_any
    }
}

#[test]
fn a_binary_format_reads_the_string() {
    assert_eq!(Settings::deserialize(Binary(STORED)), Ok(settings(STORED)));
}
