//! The integrations, each with the real framework. The gRPC tests that need a socket are in
//! `examples/grpc`, with the code generation that they need.

#[allow(
    dead_code,
    unused_imports,
    reason = "each test binary uses a part of it"
)]
#[path = "../cache/support/mod.rs"]
mod support;

#[cfg(feature = "axum")]
mod axum_handlers;
#[cfg(feature = "axum")]
mod http;
#[cfg(feature = "metrics")]
mod metrics_export;
mod spans;
#[cfg(all(feature = "axum", feature = "redis"))]
mod tier_outage;
#[cfg(feature = "tonic")]
mod tonic_status;
#[cfg(feature = "tower")]
mod tower_layer;
#[cfg(feature = "tower")]
mod tower_loader;
mod traces;
mod warnings;
