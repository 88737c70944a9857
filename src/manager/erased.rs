//! What can be done with a cache without knowing its types.

use std::any::{Any, type_name};
use std::hash::BuildHasher;

use futures_util::future::BoxFuture;

use crate::bounds::{Key, Value};
use crate::cache::Cache;
use crate::error::Error;
use crate::stats::Stats;

pub(super) trait AnyCache: Send + Sync {
    fn as_any(&self) -> &dyn Any;
    fn type_name(&self) -> &'static str;
    fn stats(&self) -> Stats;
    fn invalidate_all(&self) -> BoxFuture<'_, Result<bool, Error>>;
}

impl<K: Key, V: Value, S: BuildHasher + Send + Sync + 'static> AnyCache for Cache<K, V, S> {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn type_name(&self) -> &'static str {
        type_name::<Self>()
    }

    fn stats(&self) -> Stats {
        self.stats()
    }

    fn invalidate_all(&self) -> BoxFuture<'_, Result<bool, Error>> {
        Box::pin(self.invalidate_all())
    }
}
