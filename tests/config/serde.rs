//! Settings inside a configuration file.

use std::collections::HashMap;

use cortado::Settings;
use serde::de::value::{Error, MapDeserializer};
use serde::de::{Error as _, Visitor};
use serde::{Deserialize, Deserializer, forward_to_deserialize_any};

use crate::support::Logs;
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

fn from_yaml(text: &str) -> Result<Settings, serde_yaml_ng::Error> {
    serde_yaml_ng::from_str(text)
}

/// As the crates that read environment variables do it: every value is a string.
fn from_environment(variables: &[(&str, &str)]) -> Result<Settings, Error> {
    Settings::deserialize(MapDeserializer::new(variables.iter().copied()))
}

/// What each format makes of a table with one entry, whose number it parses itself.
fn from_each(key: &str, number: &str) -> [Result<Settings, String>; 4] {
    [
        from_json(&format!(r#"{{"{key}": {number}}}"#)).map_err(|it| it.to_string()),
        from_toml(&format!("cache.{key} = {number}")).map_err(|it| it.to_string()),
        from_yaml(&format!("{key}: {number}")).map_err(|it| it.to_string()),
        from_environment(&[(key, number)]).map_err(|it| it.to_string()),
    ]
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
fn a_float_is_a_whole_number_unless_its_point_may_have_grouped_thousands() {
    for (typed, meant) in [
        ("50000.0", "50000"),
        ("1e+06", "1000000"),
        ("1e18", "1000000000000000000"),
        ("1000.0", "1000"),
        ("0.0", "0"),
    ] {
        for read in from_each("maximum_size", typed) {
            assert_eq!(read, Ok(settings(&format!("maximumSize={meant}"))));
        }
    }
    for typed in ["25.000", "999.000", "1.500", "2500.5", "1e20"] {
        for read in from_each("maximum_size", typed) {
            assert_mentions(read.unwrap_err(), &["maximum_size="]);
        }
    }
    for read in from_each("expiry_jitter", "1.0") {
        assert_eq!(read, Ok(settings("expiryJitter=1")));
    }
    let huge = from_yaml("maximum_size: 340282366920938463463374607431768211455");
    assert_mentions(huge.unwrap_err(), &["too large"]);
}

#[test]
fn a_string_in_a_table_may_have_a_unit_and_a_comment() {
    let expected = settings("maximumWeight=1610612736,expireAfterWrite=90m");
    let yaml = "maximum-weight: 1.5GiB # of 2\nexpire-after-write: 1.5h";
    assert_eq!(from_yaml(yaml).unwrap(), expected);
    let variables = [
        ("MAXIMUM_WEIGHT", "1.5 GiB # of 2, = 75%"),
        ("EXPIRE_AFTER_WRITE", "1.5h"),
    ];
    assert_eq!(from_environment(&variables).unwrap(), expected);
}

#[test]
fn an_empty_section_sets_nothing() {
    let yaml = "blank:\ncommented:\n  # maximum_size: 5\ntilde: ~\nbraces: {}\n";
    let caches: HashMap<String, Settings> = serde_yaml_ng::from_str(yaml).unwrap();
    assert_eq!(Vec::from_iter(caches.into_values()), [""; 4].map(settings));
    assert_eq!(from_yaml("").unwrap(), settings(""));
    assert_eq!(from_json("null").unwrap(), settings(""));
    assert_eq!(from_toml("[cache]").unwrap(), settings(""));
}

#[test]
fn a_blank_value_is_none_with_a_warning_that_names_the_setting() {
    let logs = Logs::capture();
    let read = from_yaml("maximum_size:\nload_timeout: none\n").unwrap();
    assert_eq!(read, settings("maximumSize=none,loadTimeout=none"));
    assert_eq!(logs.warnings().len(), 1, "{}", logs.text());
    assert_mentions(logs.text(), &["maximum_size", "none"]);
}

#[test]
fn springs_property_is_read_as_its_spec() {
    let spec = "maximumSize=5,recordStats";
    for yaml in [
        format!("spring:\n  cache:\n    type: caffeine\n    caffeine:\n      spec: {spec}"),
        format!("spring.cache.caffeine.spec: {spec}"),
        format!("caffeine:\n  spec: >\n    {spec}"),
        "spec: maximumSize=5\nrecord_stats: true".to_owned(),
    ] {
        assert_eq!(from_yaml(&yaml).unwrap(), settings(spec), "{yaml}");
    }
    let variables = [("SPRING_CACHE_CAFFEINE_SPEC", spec)];
    assert_eq!(from_environment(&variables).unwrap(), settings(spec));
    let twice = from_yaml("spec: maximumSize=5\nmaximum_size: 6");
    assert_mentions(twice.unwrap_err(), &["repeated"]);
    let disabled = from_yaml("cache:\n  type: none");
    assert_mentions(disabled.unwrap_err(), &["type=none"]);
}

#[test]
fn a_key_in_two_spellings_is_refused_with_both() {
    let merged = from_json(r#"{"MAXIMUM_SIZE": "900", "maximum-size": 500}"#);
    let both = ["MAXIMUM_SIZE=900", "maximum-size=500"];
    assert_mentions(merged.unwrap_err(), &both);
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
