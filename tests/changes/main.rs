//! Write-through, atomic updates, references, changes while running and shutdown, tested through
//! the public API.

#[allow(dead_code, unused_imports, reason = "shared with other test binaries")]
#[path = "../cache/support/mod.rs"]
mod support;

mod table;

mod bulk;
mod cancellation;
mod combined;
mod compute;
mod cycles;
mod heavier;
mod lifetime;
mod maximum;
mod nested_errors;
mod panics;
mod policy;
mod ranking;
mod runtimes;
mod shutdown;
mod slow_writer;
mod soft;
mod sqlite;
mod weak;
mod writer;
