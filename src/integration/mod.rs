//! Other people's frameworks, each behind its feature. Nothing else in the crate names them.

#[cfg(feature = "axum")]
mod axum;
#[cfg(any(feature = "axum", feature = "tonic"))]
mod fault;
#[cfg(feature = "metrics")]
pub(crate) mod metrics;
#[cfg(feature = "tonic")]
mod tonic;
#[cfg(feature = "tower")]
pub(crate) mod tower;
