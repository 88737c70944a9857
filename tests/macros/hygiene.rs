//! What the attributes expand to raises no lint, and depends on no name of the user's.

/// Under the lints that strict projects turn on. Clippy checks its own in CI.
#[deny(warnings, missing_docs, unused_qualifications, unused_results)]
#[deny(
    clippy::pedantic,
    clippy::nursery,
    clippy::expect_used,
    clippy::unwrap_used
)]
pub mod strict {
    use std::num::ParseIntError;

    use cortado::{cached, invalidates};

    /// Its static is public too, and so needs documentation.
    ///
    /// # Errors
    ///
    /// If it is no number.
    #[cached(name = PARSED, maximum_size = 10, refresh_after_write = "1h")]
    #[inline]
    pub async fn parse(text: &str, _radix: u8) -> Result<u64, ParseIntError> {
        const OFFSET: u64 = 1;
        tokio::task::yield_now().await;
        Ok(text.parse::<u64>()? + OFFSET)
    }

    /// Its own attributes, outer and inner, still apply to its body.
    #[must_use]
    #[cached(maximum_size = 10)]
    #[expect(unused_variables, clippy::mixed_attributes_style)]
    pub fn doubled(mut number: u64, _radix: u8) -> u64 {
        #![expect(non_snake_case)]
        let Unused = 0;
        number *= 2;
        number
    }

    /// It returns nothing.
    #[invalidates(cache = PARSED, key = (text, _radix))]
    #[invalidates(cache = PARSED, all)]
    pub async fn forget(text: &str, _radix: u8) {
        tokio::task::yield_now().await;
    }

    /// It always panics.
    ///
    /// # Panics
    ///
    /// Always.
    #[must_use]
    #[invalidates(cache = PARSED, all)]
    pub fn unfinished() -> u64 {
        panic!("not yet")
    }
}

#[no_implicit_prelude]
#[allow(dead_code, non_camel_case_types)]
mod shadowed {
    struct Ok;
    struct Err;
    struct Some;
    struct None;
    struct Box;
    struct Option;
    struct Result;
    struct Cache;
    struct u64;
    mod std {}
    mod core {}
    mod cortado {}

    #[::cortado::cached(maximum_size = 10, refresh_after_write = "1m")]
    pub(super) async fn sum(__cache: u8, __key: u8, __value: u8, (__argument3,): (u8,)) -> u8 {
        __cache + __key + __value + __argument3
    }

    #[::cortado::invalidates(cache = cache, key = __invalidation)]
    pub(super) fn forget(cache: &::cortado::Cache<u8, u8>, __invalidation: u8) -> u8 {
        __invalidation
    }
}

#[test]
fn the_users_names_keep_their_meaning() {
    crate::support::paused(async || {
        assert_eq!(shadowed::sum(1, 2, 3, (4,)).await, 10);
        assert_eq!(shadowed::forget(&crate::cache(), 7), 7);
        assert_eq!(strict::parse("1", 10).await, Ok(2));
        assert_eq!(strict::PARSED.len(), 1);
        assert_eq!(strict::doubled(2, 10), 4);
    });
}
