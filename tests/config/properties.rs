//! The parser against generated input.

use cortado::Settings;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use proptest::test_runner::{Config, RngSeed};

use crate::{STORED, settings};

fn keys() -> Vec<&'static str> {
    let items = STORED.split(',');
    let keys = items.map(|item| item.split('=').next().unwrap());
    keys.chain(["maximumWeight", "SPEC"]).collect()
}

/// Small numbers, huge ones, and the boundary.
fn amount() -> impl Strategy<Value = u64> {
    prop_oneof![0..200_000_u64, any::<u64>(), Just(u64::MAX)]
}

/// Strings made of the grammar's own pieces, which get further than random characters do.
fn near_miss() -> impl Strategy<Value = String> {
    let pieces = "= : # \" \\ , . _ - + e P T d h m M s ms ns µ İ GiB none true 0 1 999 1000 \
                  18446744073709551615";
    let pieces: Vec<_> = pieces.split(' ').chain([" ", "\n", "\u{feff}"]).collect();
    let value = prop::collection::vec(select(pieces), 0..6);
    (select(keys()), value).prop_map(|(key, value)| format!("{key}={}", value.concat()))
}

proptest! {
    #![proptest_config(Config {
        cases: 1_000,
        rng_seed: RngSeed::Fixed(5),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn any_text_is_refused_or_round_trips(spec in prop_oneof![1 => any::<String>(), 4 => near_miss()]) {
        if let Ok(parsed) = spec.parse::<Settings>() {
            prop_assert_eq!(settings(&parsed.to_string()), parsed);
        }
    }

    #[test]
    fn every_value_round_trips(
        size in amount(),
        seconds in amount(),
        nanos in prop_oneof![0..1_000_000_000_u32, (0..1_000_u32).prop_map(|ms| ms * 1_000_000)],
        jitter in 0.0..=1.0_f64,
    ) {
        let spec = format!("maximumWeight={size},loadTimeout={seconds}s{nanos}ns,expiryJitter={jitter}");
        let parsed = settings(&spec);
        prop_assert_eq!(settings(&parsed.to_string()), parsed);
    }

    #[test]
    fn a_duration_is_the_sum_of_its_terms_or_the_longest(
        days in prop_oneof![0..1_000_u64, 0..u64::MAX / 50_000],
        hours in 0..100_u64,
        minutes in 0..10_000_u64,
        seconds in amount(),
    ) {
        let total = [(days, 86_400), (hours, 3_600), (minutes, 60), (seconds, 1)];
        let total: u128 = total.iter().map(|&(count, unit)| u128::from(count) * unit).sum();
        let expected = match u64::try_from(total) {
            Ok(seconds) => settings(&format!("loadTimeout={seconds}s")),
            Err(_) => settings(&format!("loadTimeout={}s999999999ns", u64::MAX)),
        };
        for typed in [
            format!("{days}d{hours}h {minutes}M{seconds}s"),
            format!("P{days}DT{hours}H{minutes}M{seconds}S"),
        ] {
            prop_assert_eq!(&settings(&format!("loadTimeout={typed}")), &expected);
        }
    }

    #[test]
    fn order_case_and_spacing_change_nothing(
        items in subsequence(STORED.split(',').collect::<Vec<_>>(), 0..20).prop_shuffle(),
        space in select(&["", " ", "\t", "\u{a0}", "\u{feff}"][..]),
        separator in select(&[",", "\n", "\r\n", ",\n", ",,"][..]),
        joiner in select(&["", "_", "-"][..]),
        shout: bool,
    ) {
        let respell = |item: &&str| {
            let words = item.chars().map(|c| match c {
                'A'..='Z' => format!("{joiner}{}", c.to_ascii_lowercase()),
                '=' => format!("{space}={space}"),
                _ => c.to_string(),
            });
            format!("{space}{}{space}", words.collect::<String>())
        };
        let typed = items.iter().map(respell).collect::<Vec<_>>().join(separator);
        let typed = if shout { typed.to_uppercase() } else { typed };
        let expected: Vec<_> = STORED.split(',').filter(|item| items.contains(item)).collect();
        prop_assert_eq!(settings(&typed).to_string(), expected.join(","));
    }
}
