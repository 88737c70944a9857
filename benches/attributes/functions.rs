//! The same functions under each attribute, with the same maximum and lifetime.

use crate::source::{Numbers, Source, Strings, load};

/// The `cached` crate takes only literals, so the attributes below repeat this.
pub(crate) const MAXIMUM: u64 = 100_000;

/// Each has a cache of its own, so that a row that misses does not disturb one that hits.
pub(crate) trait Functions: 'static {
    fn by_number(key: u64) -> impl Future<Output = u64> + Send;

    fn by_text(key: &str) -> impl Future<Output = u64> + Send;

    fn plain(key: u64) -> u64;

    fn read_through(key: u64) -> impl Future<Output = u64> + Send;
}

macro_rules! contender {
    ($(#[$doc:meta])* $name:ident in $module:ident: #$attribute:tt) => {
        $(#[$doc])*
        pub(crate) struct $name;

        mod $module {
            use super::*;

            #$attribute
            async fn by_number(key: u64) -> u64 {
                load::<Numbers>(&key).await
            }

            #$attribute
            async fn by_text(key: &str) -> u64 {
                Strings::digest(&load::<Strings>(&key.to_owned()).await)
            }

            #$attribute
            fn plain(key: u64) -> u64 {
                // Making the load counts it.
                drop(load::<Numbers>(&key));
                Numbers::value(&key)
            }

            #$attribute
            async fn read_through(key: u64) -> u64 {
                load::<Numbers>(&key).await
            }

            impl Functions for $name {
                fn by_number(key: u64) -> impl Future<Output = u64> {
                    by_number(key)
                }

                fn by_text(key: &str) -> impl Future<Output = u64> {
                    by_text(key)
                }

                fn plain(key: u64) -> u64 {
                    plain(key)
                }

                fn read_through(key: u64) -> impl Future<Output = u64> {
                    read_through(key)
                }
            }
        }
    };
}

contender! {
    Cortado in ours: #[cortado::cached(maximum_size = MAXIMUM, expire_after_write = "1h")]
}

contender! {
    /// The same behaviour: concurrent calls for a key share one run, and other keys do not wait.
    ByKey in by_key: #[cached::macros::cached(
        max_size = 100_000,
        ttl_secs = 3_600,
        sync_writes = "by_key",
        sync_writes_buckets = 1_024
    )]
}

contender! {
    /// The sharded store, which does less: each concurrent call that misses runs the body.
    Concurrent in concurrent: #[cached::macros::concurrent_cached(max_size = 100_000, ttl_secs = 3_600)]
}
