//! Specs that come with the syntax of the file that they were copied from.

use cortado::Settings;

use crate::{assert_mentions, reads_as, refused};

const SPEC: &str = "maximumSize=500,expireAfterAccess=10m";

#[track_caller]
fn refused_with(spec: &str, parts: &[&str]) {
    assert_mentions(spec.parse::<Settings>().expect_err(spec), parts);
}

#[test]
fn a_comment_runs_to_the_end_of_its_line() {
    for spec in [
        "maximumSize=500 # was: 9, loadTimeout=1s\nexpireAfterAccess=10m\t#idle",
        "maximumSize=500,# shops\r\nexpireAfterAccess=10m // it's enough",
        "// shops\nmaximumSize= # see below\n500,expireAfterAccess=10m",
    ] {
        reads_as(spec, SPEC);
    }
    refused("maximumSize=5#00", "not a whole number");
    refused_with("maximumSize= # to do", &["missing"]);
}

#[test]
fn a_colon_may_stand_for_the_equals_sign() {
    reads_as("maximumSize: 500\nexpire-after-access : 10m", SPEC);
    reads_as("maximumSize:500, expireAfterAccess=10m", SPEC);
    refused("maximumSize:", "missing");
    refused("maximumSzie: 500", "did you mean maximumSize?");
    refused("maximumSize: 10,000", "comma");
    refused_with("maximumSize:\nrecordStats", &["missing"]);
}

#[test]
fn a_property_or_a_variable_is_read_as_the_spec_that_it_holds() {
    for pasted in [
        "spring.cache.caffeine.spec=@",
        "\u{feff}# caching\r\nspring.cache.type=caffeine\r\nspring.cache.caffeine.spec = @\r\n",
        "spring.cache.caffeine.spec: @",
        "-Dspring.cache.caffeine.spec=@",
        "SPRING_CACHE_CAFFEINE_SPEC=@",
        "  - SPRING_CACHE_CAFFEINE_SPEC=@",
        "ENV SPRING_CACHE_CAFFEINE_SPEC='@'",
        "export USERS_CACHE=\"@\" # shops",
        "cache = \"@\"",
        "spec: @",
        "spring:\n  cache:\n    type: caffeine\n    caffeine:\n      spec: \"@\"\n",
        "spring.cache:\n  caffeine:\n    spec: >-\n      @\n",
        "caffeine:\n  spec:\n    @\n",
    ] {
        reads_as(&pasted.replace('@', SPEC), SPEC);
    }
    for pasted in [
        "spring.cache.caffeine.spec=maximumSize\\=500,\\\n    expireAfterAccess\\=600s",
        "export X=\"\nmaximumSize=500\nexpireAfterAccess=10m\n\"",
        "export MAXIMUM_SIZE=500\nexport EXPIRE_AFTER_ACCESS=10m",
    ] {
        reads_as(pasted, SPEC);
    }
    reads_as("SPRING_CACHE_CAFFEINE_SPEC=recordStats", "recordStats");
    reads_as("export X=\"recordStats\"", "recordStats");
    reads_as("CACHE_SPEC=", "");
}

#[test]
fn a_mistake_in_a_pasted_spec_is_named() {
    let suggestion = ["\"maximumSzie=5\"", "did you mean maximumSize?"];
    refused_with("spring.cache.caffeine.spec=maximumSzie=5", &suggestion);
    refused_with("export X=\"maximumSzie=5\"", &suggestion);
    refused_with("X=\"maximumSize=5", &["quotation marks"]);
    refused_with("spec: ${SPEC:maximumSize=5}", &["${SPEC", "unknown key"]);
    refused_with("spring.cache.type=none", &["spring.cache.type"]);
}

#[test]
fn a_misspelt_key_or_a_second_cache_is_not_taken_for_the_name_of_a_spec() {
    for (spec, item) in [
        ("recordStat=enabled", "recordStat"),
        ("stats: enabled", "stats"),
        ("maximumSzie=\nloadTimeout=1s", "maximumSzie"),
        ("maximumSzie=5;loadTimeout=1s", "maximumSzie"),
        ("users:\n  maximumSize: 5", "users"),
        ("USERS=maximumSize=5\nSEARCH=loadTimeout=1s", "SEARCH"),
    ] {
        refused_with(spec, &[item, "unknown key"]);
    }
    refused_with("loadTimeout=maximumSize=5", &["more than one ="]);
}

#[test]
fn a_key_in_two_spellings_is_refused_with_both() {
    let both = ["\"MAXIMUM_SIZE=9\"", "\"maximum-size: 5\""];
    refused_with("MAXIMUM_SIZE=9,recordStats\nmaximum-size: 5", &both);
}
