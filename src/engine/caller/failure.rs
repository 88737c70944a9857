//! How the error of a caller's own load passes through its flight.
//!
//! The cache knows nothing of that error's type, not even how to print it. The flight gets an
//! [`Error`] in its place, which for `get_or_load_shared` carries the real one to the waiters.

use std::any::Any;
use std::sync::Arc;
use std::{error, fmt};

use crate::error::Error;
use crate::store::Flight;

type AnyError = Arc<dyn Any + Send + Sync>;

/// Whether a caller whose load fails with an `E` shares failures with others.
pub(crate) struct Sharing<E> {
    offer: fn(&E) -> Option<AnyError>,
    accept: fn(AnyError) -> Option<E>,
}

impl<E> Sharing<E> {
    pub(crate) const NONE: Self = Self {
        offer: |_| None,
        accept: |_| None,
    };

    /// The error that ends the flight of a load that has failed with `own`.
    pub(super) fn offer(&self, own: &E) -> Error {
        Error::from_loader(Box::new(Failure((self.offer)(own))))
    }

    /// The failure of a flight that has ended, if this caller shares it: as its own, and as the cache's.
    pub(super) fn failure_of<'a, K, V>(&self, flight: &'a Flight<K, V>) -> Option<(E, &'a Error)> {
        let error = flight.outcome.get()?.as_ref().err()?;
        let shared = error.downcast_ref::<Failure>()?.0.clone()?;
        Some(((self.accept)(shared)?, error))
    }
}

impl<T, E: Send + Sync + 'static> Sharing<Result<T, Arc<E>>> {
    /// With each caller that has the same error type.
    pub(crate) const SAME_TYPE: Self = Self {
        offer: |failed| Some(Arc::clone(failed.as_ref().err()?) as _),
        accept: |shared| shared.downcast().ok().map(Err),
    };
}

/// Stands for an error that only the load's own caller gets.
pub(super) fn unshared() -> Error {
    Error::from_loader(Box::new(Failure(None)))
}

#[derive(Debug)]
struct Failure(Option<AnyError>);

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the caller's own load returned an error")
    }
}

impl error::Error for Failure {}
