//! Numbers as people and programs write them: points, exponents and units.

use crate::support::{numbers, paused};
use crate::{reads_as, refused};

#[track_caller]
fn values_read_as(key: &str, values: &[(&str, &str)]) {
    for (typed, meant) in values {
        reads_as(&format!("{key}={typed}"), &format!("{key}={meant}"));
    }
}

const COUNTS: [&str; 6] = [
    "initialCapacity",
    "maximumSize",
    "maximumWeight",
    "maxConcurrentLoads",
    "maxWaitingLoads",
    "batchMaxKeys",
];

#[test]
fn a_whole_number_may_have_a_point_or_an_exponent() {
    let values = [
        ("1e+06", "1000000"),
        ("1.048576E6", "1048576"),
        ("1.000e3", "1000"),
        ("2500e-2", "25"),
        ("25.0", "25"),
        ("50_000.00", "50000"),
        ("50000.000", "50000"),
        ("0.000", "0"),
        ("0e99999999999999999999", "0"),
    ];
    for key in COUNTS {
        values_read_as(key, &values);
    }
    let largest = [("1.8446744073709551615e19", "18446744073709551615")];
    values_read_as("maximumSize", &largest);
}

#[test]
fn a_number_that_is_ambiguous_or_not_whole_is_refused() {
    for key in COUNTS {
        for number in ["25.000", "1.500", "999.000"] {
            refused(&format!("{key}={number}"), "thousands");
        }
        for number in [
            "2.5",
            "1e-1",
            "1e-99999999999999999999",
            "1.000.000",
            "1e",
            "1.",
        ] {
            refused(&format!("{key}={number}"), "not a whole number");
        }
        for number in ["1e20", "1e99999999999999999999"] {
            refused(&format!("{key}={number}"), "too large");
        }
    }
}

#[test]
fn a_weight_may_have_a_byte_unit() {
    let values = [
        ("512B", "512"),
        ("2kB", "2000"),
        ("2KiB", "2048"),
        ("64MB", "64000000"),
        ("64 mb", "64000000"),
        ("64MiB", "67108864"),
        ("64Mi", "67108864"),
        ("1.5GiB", "1610612736"),
        ("0.125GB", "125000000"),
        ("1.1KiB", "1126"),
        ("1TiB", "1099511627776"),
        ("1e3PB", "1000000000000000000"),
        ("1EB", "1000000000000000000"),
    ];
    values_read_as("maximumWeight", &values);
}

#[test]
fn a_byte_unit_that_is_ambiguous_or_misplaced_is_refused() {
    refused("maximumWeight=64M", "MB or MiB");
    refused("maximumWeight=1.024GB", "thousands");
    refused("maximumWeight=1,5GB", "comma");
    refused("maximumWeight=0.5B", "not a whole number");
    refused("maximumWeight=1e-9kB", "not a whole number");
    refused("maximumWeight=16EiB", "too large");
    refused("maximumWeight=5 apples", "64MiB");
    refused("maximumSize=64MB", "maximumWeight");
}

#[test]
fn a_duration_may_have_any_fraction_or_an_exponent() {
    let values = [
        ("1.500s", "1s500ms"),
        (".5h", "30m"),
        ("0.001h", "3s600ms"),
        ("0.30000000000000004s", "300ms"),
        ("2.0ns", "2ns"),
        ("3.6e+06ms", "1h"),
        ("1e1m1e1s", "610s"),
        ("9223372036854775807ms", "9223372036854775s807ms"),
    ];
    values_read_as("loadTimeout", &values);
    values_read_as("expiryJitter", &[(".25", "0.25"), ("1e-1", "0.1")]);
}

#[test]
fn a_huge_duration_is_the_longest_and_never_runs_out() {
    for typed in [
        "9223372036854775807d",
        "18446744073709551616s",
        "18446744073709551615s1000ms",
        "P9223372036854775807DT1H",
        "1e999w",
    ] {
        let longest = "18446744073709551615s999999999ns";
        values_read_as("expireAfterWrite", &[(typed, longest)]);
        paused(async move || {
            let builder = numbers().spec(&format!("expireAfterWrite={typed}"));
            let cache = builder.build().unwrap();
            cache.insert(1, 10).await.unwrap();
            assert_eq!(cache.peek_entry(&1).unwrap().expires_in, None);
        });
    }
}
