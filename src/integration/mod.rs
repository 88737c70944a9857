//! Other people's frameworks, each behind its feature. Nothing else in the crate names them.

#[cfg(feature = "redis")]
pub(crate) mod redis;
