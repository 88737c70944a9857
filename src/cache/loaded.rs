//! The outputs that a caller's own load may have.

use crate::store::{Runner, Source};

/// What a load that runs in its caller may return, in a cache whose values are `V`.
///
/// | Type | For a load that | What is stored |
/// | --- | --- | --- |
/// | `V` | cannot fail | the value |
/// | `Option<V>` | may find nothing | the value in `Some` |
/// | `Result<V, E>` | may fail | the value in `Ok` |
/// | `Result<Option<V>, E>` | may do either | the value in `Ok(Some(_))` |
///
/// `E` is any type at all. If `V` is itself an `Option` or a `Result`, a load that returns a plain `V`
/// has whatever it returns stored. So that the compiler can tell which is meant, name the cache's
/// value type, as in `Cache<u64, User>`.
///
/// The trait is sealed: no other type can implement it.
#[diagnostic::on_unimplemented(
    message = "a cache of `{V}` cannot be loaded with `{Self}`",
    note = "a load must give `V`, `Option<V>`, `Result<V, E>` or `Result<Option<V>, E>`, where `V` is `{V}`"
)]
pub trait Loaded<V>: Sealed<V> {}

/// Public only because it is a supertrait; users cannot name it.
pub trait Sealed<V>: Sized {
    /// Whether it has a way to say "not found".
    #[doc(hidden)]
    const IS_OPTIONAL: bool;

    /// What the load found, or else the failure as it is.
    #[doc(hidden)]
    fn into_found(self) -> Result<Option<V>, Self>;

    #[doc(hidden)]
    fn from_value(value: V) -> Self;

    #[doc(hidden)]
    fn absent() -> Option<Self>;
}

pub(super) fn source<V, R: Loaded<V>>(runner: Runner) -> Source {
    Source::new(runner, R::IS_OPTIONAL)
}

/// The answer to a request that was made with [`source`].
#[inline]
pub(super) fn answer<V, R: Loaded<V>>(found: Option<V>) -> R {
    let answer = found.map(R::from_value).or_else(R::absent);
    answer.expect("only a caller that takes \"not found\" is given it")
}

impl<V> Loaded<V> for V {}

impl<V> Sealed<V> for V {
    const IS_OPTIONAL: bool = false;

    fn into_found(self) -> Result<Option<V>, Self> {
        Ok(Some(self))
    }

    fn from_value(value: V) -> Self {
        value
    }

    fn absent() -> Option<Self> {
        None
    }
}

impl<V> Loaded<V> for Option<V> {}

impl<V> Sealed<V> for Option<V> {
    const IS_OPTIONAL: bool = true;

    fn into_found(self) -> Result<Option<V>, Self> {
        Ok(self)
    }

    fn from_value(value: V) -> Self {
        Some(value)
    }

    fn absent() -> Option<Self> {
        Some(None)
    }
}

impl<V, E> Loaded<V> for Result<V, E> {}

impl<V, E> Sealed<V> for Result<V, E> {
    const IS_OPTIONAL: bool = false;

    fn into_found(self) -> Result<Option<V>, Self> {
        self.map(Some).map_err(Err)
    }

    fn from_value(value: V) -> Self {
        Ok(value)
    }

    fn absent() -> Option<Self> {
        None
    }
}

impl<V, E> Loaded<V> for Result<Option<V>, E> {}

impl<V, E> Sealed<V> for Result<Option<V>, E> {
    const IS_OPTIONAL: bool = true;

    fn into_found(self) -> Result<Option<V>, Self> {
        self.map_err(Err)
    }

    fn from_value(value: V) -> Self {
        Ok(Some(value))
    }

    fn absent() -> Option<Self> {
        Some(Ok(None))
    }
}
