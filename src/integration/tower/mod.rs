//! A cache in front of a tower service, and a tower service behind a cache.

mod future;
mod layer;
mod loader;
mod shared;

pub use future::CacheFuture;
pub use layer::{CacheLayer, CacheService};
pub use loader::ServiceLoader;
