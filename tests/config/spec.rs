//! What a spec may say, and what is refused.

use cortado::{Cache, Settings, WeakKey, WeakValue};

use crate::support::numbers;
use crate::{STORED, assert_mentions, reads_as, refused};

#[test]
fn caffeine_specs_are_taken_as_they_are() {
    for spec in [
        "",
        "initialCapacity=2147483647,maximumSize=9223372036854775807",
        "maximumWeight=0,expireAfterWrite=10m,expireAfterAccess=2d,refreshAfterWrite=1s",
        "recordStats,weakKeys,weakValues",
        "weakKeys,softValues",
    ] {
        reads_as(spec, spec);
    }
    reads_as(" maximumSize = +1__000 ,, ", "maximumSize=1000");
    reads_as("maximumSize\n=\n5", "maximumSize=5");
}

#[test]
fn stored_specs_stay_readable() {
    reads_as(STORED, STORED);
}

#[test]
fn durations_are_read_in_every_form() {
    for (typed, meant) in [
        ("5M", "5m"),
        ("2D", "2d"),
        ("24H", "1d"),
        ("+86_400S", "1d"),
        ("0s", "0s"),
        ("500MS", "500ms"),
        ("1h30m", "90m"),
        ("1 hour 30\u{a0}min", "90m"),
        ("1.5h", "90m"),
        ("2w", "14d"),
        ("7µs", "7us"),
        ("PT1M30S", "90s"),
        ("pt0.25s", "250ms"),
        ("P2DT3H4M", "3064m"),
        ("+P1D", "1d"),
        ("PT+6H+3M", "363m"),
        ("PT0.000000001S", "1ns"),
        (
            "18446744073709551615.999999999s",
            "18446744073709551615s999999999ns",
        ),
    ] {
        reads_as(
            &format!("loadTimeout={typed}"),
            &format!("loadTimeout={meant}"),
        );
    }
}

#[test]
fn what_people_type_is_accepted() {
    for spec in [
        "MAXIMUM_SIZE=5,RECORD_STATS=TRUE",
        "record-stats=yes,maximum-size=5",
        "\u{feff}maximumsize=5\r\nRecordStats\r\n",
        "maximum size\u{a0}=\u{202f}5\t,\n\n,recordStats\u{200b},",
        "maximumSize=5\rrecordStats=on",
        "\u{feff}# was: maximumSize=9, loadTimeout=\nmaximumSize=5\n  #enabled=false\nrecordStats",
    ] {
        reads_as(spec, "maximumSize=5,recordStats");
    }
}

#[test]
fn an_unknown_key_gets_the_nearest_as_a_suggestion() {
    refused("maximumSzie=5", "did you mean maximumSize?");
    refused("maxSize=5", "did you mean maximumSize?");
    refused("max_weight=5", "did you mean maximumWeight?");
    refused("expiresAfterAcess=5s", "did you mean expireAfterAccess?");
    refused("recordStatistics", "did you mean recordStats?");
    refused("ttl=5m", "the keys are initialCapacity, maximumSize");
}

#[test]
fn repeats_and_contradictions_are_refused() {
    for (spec, parts) in [
        (
            "maximumSize=1,maximum_size=1",
            ["\"maximum_size=1\"", "repeated"],
        ),
        (
            "loadTimeout=none,loadTimeout=1s",
            ["\"loadTimeout=1s\"", "repeated"],
        ),
        ("recordStats,recordStats", ["\"recordStats\"", "repeated"]),
        (
            "maximumSize=1,maximumWeight=2",
            ["\"maximumWeight=2\"", "both"],
        ),
        ("softValues,weakValues", ["\"weakValues\"", "both"]),
    ] {
        assert_mentions(spec.parse::<Settings>().unwrap_err(), &parts);
    }
}

#[test]
fn bad_numbers_are_refused() {
    refused("maximumSize=10,000", "comma");
    refused("maximumSize=1,000,000", "comma");
    refused("maximumSize=-1", "negative");
    refused("maximumSize=18446744073709551616", "too large");
    for number in ["10.000", "10 000", "10k", "_1", "1_", "0x10", "++1", "５"] {
        refused(&format!("maximumSize={number}"), "not a whole number");
    }
    for fraction in ["1.1", "NaN", "inf", "10%"] {
        refused(&format!("expiryJitter={fraction}"), "from 0 to 1");
    }
}

#[test]
fn bad_durations_are_refused() {
    for (durations, cause) in [
        (&["30", "0", "1h30", "PT5", "1.5"][..], "needs a unit"),
        (&["1month", "2mo", "1y", "P1M", "P1Y2D"], "no fixed length"),
        (&["-5s", "-PT5S", "PT-5S", "PT1H-30M", "−5s"], "negative"),
        (&["0.1ns", "1e-10s"], "nanosecond"),
        (&["5parsecs"], "unknown unit"),
        (&["1m1m", "30m1h"], "largest to the smallest"),
        (&["1,5s"], "comma"),
        (
            &["s", "P", "PT", "P1DT", "P1H", "PT1D", "1 0s", "1:30", "+"],
            "not a duration",
        ),
    ] {
        for duration in durations {
            refused(&format!("loadTimeout={duration}"), cause);
        }
    }
}

#[test]
fn malformed_items_are_refused() {
    refused("maximumSize", "needs a value");
    refused("maximumSize=", "missing");
    refused("recordStats=", "missing");
    refused("maximumSize=\"5\"", "quotation marks");
    refused("'maximumSize=5'", "quotation marks");
    refused("recordStats=maybe", "true or false");
    refused("maximumSize=5;loadTimeout=1s", "comma between settings");
}

#[test]
fn input_is_limited_to_64_kib_and_errors_stay_short() {
    let padded = |length: usize| format!("recordStats{}", ",".repeat(length - 11));
    reads_as(&padded(65_536), "recordStats");
    assert_mentions(padded(65_537).parse::<Settings>().unwrap_err(), &["64 KiB"]);
    for length in [10_000, 100_000] {
        let error = "é".repeat(length).parse::<Settings>().unwrap_err();
        assert!(error.to_string().len() < 1_000);
    }
}

#[test]
fn the_first_bad_spec_comes_out_of_build() {
    let builder = numbers().spec("maximumSize=x").spec("nonsense");
    let error = builder.spec("maximumSize=1").build().unwrap_err();
    assert_mentions(error, &["\"maximumSize=x\""]);
}

#[test]
fn weak_references_name_the_type_and_the_method_to_use() {
    let error = |spec| numbers().spec(spec).build().unwrap_err();
    assert_mentions(error("weakKeys"), &["WeakKey<T>", "Builder::weak_keys"]);
    assert_mentions(
        error("weakValues"),
        &["WeakValue<T>", "Builder::weak_values"],
    );
}

#[test]
fn weak_references_are_accepted_with_their_types() {
    let builder = Cache::<WeakKey<str>, WeakValue<str>>::builder();
    let builder = builder.weak_keys().weak_values();
    builder.clone().spec("weakKeys,weakValues").build().unwrap();
    let error = |spec| builder.clone().spec(spec).build().unwrap_err();
    assert_mentions(error("weakKeys=false"), &["key type"]);
    assert_mentions(error("weakValues=false"), &["value type"]);
    assert_mentions(error("softValues"), &["both set"]);
}
