//! The attribute has a parser of its own, which must agree with that of spec strings.

use cortado::Settings;

#[path = "../../macros/src/duration.rs"]
mod duration;

#[test]
fn a_duration_means_the_same_in_an_attribute_and_in_a_spec() {
    let numbers = [
        "0",
        "7",
        "1_000",
        "1.5",
        "0.001",
        "1_",
        ".5",
        "-1",
        "",
        "18446744073709551615",
    ];
    let units = [
        "ns", "us", "µs", "ms", "S", " sec", "M", " Minutes", "h", "d", "w", "y", "x", "",
    ];
    let terms = numbers.map(|number| units.map(|unit| format!("{number}{unit}")));
    let terms = terms.as_flattened();
    let tails = ["", "30s", " 1m", " 2 hours 5ms"];
    let spec = |text: &str| format!("expireAfterWrite={text}").parse::<Settings>();

    let mut accepted = 0;
    for text in terms
        .iter()
        .flat_map(|it| tails.map(|tail| format!("{it}{tail}")))
    {
        if let Ok(duration) = duration::parse(&text) {
            let exact = format!("{}s{}ns", duration.as_secs(), duration.subsec_nanos());
            assert_eq!(spec(&text).ok(), Some(spec(&exact).unwrap()), "{text}");
            accepted += 1;
        }
    }
    assert!(accepted > 100, "only {accepted} were compared");
}
