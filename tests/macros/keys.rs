//! How arguments become a key.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use cortado::{Cache, cached};

use crate::support::{Colliding, immediately, paused, sorted};
use crate::{Runs, cache};

fn keys<K, V>(cache: &Cache<K, V>) -> Vec<K>
where
    K: std::hash::Hash + Ord + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    sorted(cache.iter().map(|(key, _)| key))
}

#[test]
fn the_key_is_the_arguments_made_owned() {
    #[cached(name = ALL, maximum_size = 10)]
    fn all(_a: &str, _b: &[u8], _c: Option<&str>, _d: &Path, _e: &&u8, _f: Option<u8>) -> u8 {
        0
    }

    all("a", &[1], Some("c"), Path::new("d"), &&5, None);
    type Key = (String, Vec<u8>, Option<String>, PathBuf, u8, Option<u8>);
    let key: Key = ("a".into(), vec![1], Some("c".into()), "d".into(), 5, None);
    assert_eq!(keys(&ALL), [key]);
}

#[test]
fn keys_that_collide_are_told_apart_by_every_part() {
    type Key = (String, Option<String>, Arc<str>);
    type Numbered = Cache<Key, usize, Colliding>;
    #[cached(cache = colliding, key = (a, b, c))]
    fn run(colliding: &Numbered, runs: &Runs, a: &str, b: Option<&str>, c: &str) -> usize {
        runs.next()
    }

    let colliding = Cache::builder().hasher(Colliding).build().unwrap();
    let runs = Runs::new();
    let keys = [
        ("a", None, "c"),
        ("x", None, "c"),
        ("a", Some("b"), "c"),
        ("a", Some("x"), "c"),
        ("a", None, "x"),
    ];
    for _ in 0..2 {
        assert_eq!(
            keys.map(|(a, b, c)| run(&colliding, &runs, a, b, c)),
            [1, 2, 3, 4, 5]
        );
    }
}

#[test]
fn a_hit_allocates_nothing() {
    #[cached(maximum_size = 10, expire_after_write = "5m")]
    async fn rate(from: &str, to: Option<&str>, days: &[u32]) -> anyhow::Result<usize> {
        Ok(from.len() + to.map_or(0, str::len) + days.len())
    }
    #[cached(cache = lengths, key = name)]
    fn length(lengths: &Cache<Arc<str>, usize>, name: &str) -> usize {
        name.len()
    }

    paused(async || {
        let lengths = cache();
        let both = || immediately(rate("GBP", Some("USD"), &[1])).unwrap() + length(&lengths, "a");
        both();
        let counted = allocation_counter::measure(|| assert_eq!(both(), 8));
        assert_eq!(counted.count_total, 0);
    });
}

#[test]
fn a_function_with_no_arguments_needs_no_bound() {
    static RUNS: Runs = Runs::new();
    #[cached]
    fn once() -> usize {
        RUNS.next()
    }

    assert_eq!([once(), once()], [1, 1]);
}

#[test]
fn the_key_is_taken_before_the_body_changes_an_argument() {
    #[cached(name = SHOUTS, maximum_size = 10)]
    async fn shout(mut text: String, mut times: usize) -> String {
        text.push('!');
        times += 1;
        text.repeat(times)
    }

    paused(async || {
        assert_eq!(shout("a".into(), 1).await, "a!a!");
        assert_eq!(keys(&SHOUTS), [("a".to_owned(), 1)]);
    });
}

#[test]
fn an_argument_that_is_a_pattern_is_in_the_key_whole() {
    #[derive(Clone, Hash, PartialEq, Eq)]
    struct Point {
        x: u64,
        y: u64,
    }
    static RUNS: Runs = Runs::new();
    #[cached(maximum_size = 10)]
    fn sum(Point { x, .. }: Point, (mut a, b): (u64, u64), &c: &u64, _: u8, mut d: u64) -> u64 {
        RUNS.next();
        a += b;
        d += c;
        x + a + d
    }

    for (y, ignored) in [(0, 0), (0, 0), (1, 0), (0, 1)] {
        assert_eq!(sum(Point { x: 1, y }, (2, 3), &4, ignored, 5), 15);
    }
    assert_eq!(RUNS.count(), 3);
}

#[test]
fn a_chosen_key_only_borrows_what_the_body_consumes() {
    struct User {
        name: String,
        age: u8,
    }
    #[cached(name = FIELDS, maximum_size = 10, key: (String, u8) = (user.name, user.age))]
    fn by_fields(user: User) -> String {
        user.name
    }
    #[cached(name = COMPUTED, maximum_size = 10, key: String = name.to_lowercase())]
    fn computed(User { name, .. }: User) -> String {
        name
    }
    #[cached(name = REORDERED, maximum_size = 10, key = (id, &name))]
    fn reordered(name: String, _trace: &mut Vec<u8>, id: u64) -> String {
        name
    }

    let user = |name: &str| User {
        name: name.into(),
        age: 36,
    };
    by_fields(user("Ada"));
    assert_eq!(keys(&FIELDS), [("Ada".to_owned(), 36)]);
    assert_eq!([computed(user("Ada")), computed(user("ADA"))], ["Ada"; 2]);
    assert_eq!(keys(&COMPUTED), ["ada"]);
    reordered("Ada".into(), &mut Vec::new(), 7);
    assert_eq!(keys(&REORDERED), [(7, "Ada".to_owned())]);
}

#[test]
fn a_cache_whose_keys_are_static_references_takes_them_as_they_are() {
    #[cached(cache = flags, key = name)]
    fn flag(flags: &Cache<&'static str, bool>, name: &'static str) -> bool {
        name.is_empty()
    }

    let flags = cache();
    flag(&flags, "beta");
    assert_eq!(keys(&flags), ["beta"]);
}
