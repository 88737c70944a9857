//! Telling a `Result` or an `Option` from other types, under any alias.
//!
//! The compiler prefers a type's own item to a trait's of the same name. So each special case here is
//! an inherent item, and the general case is in a trait that the expansion imports.

use std::convert::identity;
use std::marker::PhantomData;

/// Its constants describe `T`.
#[derive(Debug)]
pub struct Probe<T>(PhantomData<T>);

impl<T, E> Probe<Result<T, E>> {
    /// It is.
    pub const IS_RESULT: bool = true;
}

impl<T> Probe<Option<T>> {
    /// It is.
    pub const IS_OPTION: bool = true;
}

/// The general case of a [`Probe`].
pub trait Otherwise {
    /// It is not.
    const IS_RESULT: bool = false;
    /// It is not.
    const IS_OPTION: bool = false;
}

impl<T> Otherwise for Probe<T> {}

/// Takes a `Result` or an `Option` off a type, if a [`Probe`] found one.
pub trait Unwrap<const IS_WRAPPED: bool> {
    /// What is left.
    type Inner;
}

impl<T> Unwrap<false> for T {
    type Inner = T;
}

impl<T, E> Unwrap<true> for Result<T, E> {
    type Inner = T;
}

impl<T> Unwrap<true> for Option<T> {
    type Inner = T;
}

/// What a function's body gave.
#[derive(Debug)]
pub struct Output<R>(pub R);

/// The value within an output, and how to make the output again. A future that holds this across an
/// `await` is `Send` even if the error type is not, as `Box<dyn Error>` is not.
type Success<T, R> = (T, fn(T) -> R);

impl<T, E> Output<Result<T, E>> {
    /// # Errors
    ///
    /// The whole output, if it is an `Err`.
    pub fn success(self) -> Result<Success<T, Result<T, E>>, Result<T, E>> {
        self.0.map(|value| (value, Ok as _)).map_err(Err)
    }
}

impl<F: Future> Output<F> {
    /// Does not compile. The function would invalidate before its future had changed anything.
    pub fn not_a_future(self) -> Self
    where
        F: Finished,
    {
        self
    }
}

#[diagnostic::on_unimplemented(
    message = "this function returns a future, so `#[invalidates]` would act before it had run",
    label = "write `async fn`, or return `impl Future<Output = ..>` or `Pin<Box<dyn Future<Output = ..>>>`"
)]
pub trait Finished {}

/// The general case of an [`Output`].
pub trait AnyOutput<R>: Sized {
    /// # Errors
    ///
    /// Never: only a `Result` can be a failure.
    fn success(self) -> Result<Success<R, R>, R>;

    /// Does nothing.
    fn not_a_future(self) -> Self {
        self
    }
}

impl<R> AnyOutput<R> for Output<R> {
    fn success(self) -> Result<Success<R, R>, R> {
        Ok((self.0, identity))
    }
}

/// Calls a closure as `FnOnce`, which lets it return what it borrows from a `&mut` argument.
#[inline]
pub fn call<R>(body: impl FnOnce() -> R) -> R {
    body()
}
