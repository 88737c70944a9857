//! How keys and values become bytes.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::BoxError;

/// Turns keys or values of type `T` into bytes for Redis, and back. See
/// [`RedisTier::codec`](crate::RedisTier::codec). Needs the `redis` feature.
///
/// Equal keys must give equal bytes, on every instance. A key that does not come back equal from
/// its bytes is never shared, so two keys cannot collide. A panic counts as an error.
///
/// Such a key stays on its instance, as does a value that cannot be encoded or is
/// [too large](crate::RedisTier::max_encoded_size). Writing one gives
/// [`NotShared`](crate::ErrorKind::NotShared), and a `refresh` to one invalidates the old value.
pub trait Codec<T>: Send + Sync + 'static {
    /// Returns the bytes of `item`.
    ///
    /// # Errors
    ///
    /// If it has none. The item then stays on this instance, and the error is logged.
    fn encode(&self, item: &T) -> Result<Vec<u8>, BoxError>;

    /// Returns the item that `bytes` stand for. They may have been written by any program.
    ///
    /// # Errors
    ///
    /// If they stand for none. That is a miss. The error is not logged, since it may quote them.
    fn decode(&self, bytes: &[u8]) -> Result<T, BoxError>;
}

/// The default [`Codec`]: JSON, for any type that serde can read and write. Needs the `redis`
/// feature.
///
/// JSON describes itself, so a record of another shape is a miss rather than a wrong value. It
/// cannot hold a float that is not finite, or tell `Some(None)` from `None`.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct JsonCodec;

impl<T: Serialize + DeserializeOwned> Codec<T> for JsonCodec {
    fn encode(&self, item: &T) -> Result<Vec<u8>, BoxError> {
        Ok(serde_json::to_vec(item)?)
    }

    fn decode(&self, bytes: &[u8]) -> Result<T, BoxError> {
        Ok(serde_json::from_slice(bytes)?)
    }
}
