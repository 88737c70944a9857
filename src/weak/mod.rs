//! Keys and values that a cache does not keep alive.

mod weakness;

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, Weak};

pub(crate) use weakness::Weakness;

/// A key that is the identity of an [`Arc`], for [`Builder::weak_keys`](crate::Builder::weak_keys).
///
/// Two are equal if they came from the same allocation, whatever it holds. A `WeakKey` keeps that
/// allocation reserved, though not its contents alive, so no later `Arc` can have its address.
pub struct WeakKey<T: ?Sized>(Weak<T>);

impl<T: ?Sized> WeakKey<T> {
    /// Makes the key that stands for `target`.
    pub fn new(target: &Arc<T>) -> Self {
        Self(Arc::downgrade(target))
    }

    /// Returns the target, unless its last `Arc` has been dropped.
    pub fn upgrade(&self) -> Option<Arc<T>> {
        self.0.upgrade()
    }

    pub(crate) fn is_dead(&self) -> bool {
        self.0.strong_count() == 0
    }

    fn address(&self) -> usize {
        self.0.as_ptr().addr()
    }
}

impl<T: ?Sized> From<&Arc<T>> for WeakKey<T> {
    fn from(target: &Arc<T>) -> Self {
        Self::new(target)
    }
}

impl<T: ?Sized> Clone for WeakKey<T> {
    fn clone(&self) -> Self {
        Self(Weak::clone(&self.0))
    }
}

impl<T: ?Sized> PartialEq for WeakKey<T> {
    fn eq(&self, other: &Self) -> bool {
        self.address() == other.address()
    }
}

impl<T: ?Sized> Eq for WeakKey<T> {}

impl<T: ?Sized> Hash for WeakKey<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.address().hash(state);
    }
}

impl<T: ?Sized> fmt::Debug for WeakKey<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "WeakKey({:#x})", self.address())
    }
}

/// An [`Arc`] that is held strongly by you and weakly by a cache, for
/// [`Builder::weak_values`](crate::Builder::weak_values).
///
/// One that you make or read keeps its target alive, so a value cannot die on its way from a
/// loader to its callers. Only the one in a [`Removal`](crate::Removal) may be dead.
pub struct WeakValue<T: ?Sized>(Hold<T>);

enum Hold<T: ?Sized> {
    Strong(Arc<T>),
    Weak(Weak<T>),
}

impl<T: ?Sized> WeakValue<T> {
    /// Wraps `target` for a cache.
    pub fn new(target: Arc<T>) -> Self {
        Self(Hold::Strong(target))
    }

    /// Returns the target. It is always there for a value that a read returned.
    pub fn upgrade(&self) -> Option<Arc<T>> {
        match &self.0 {
            Hold::Strong(target) => Some(Arc::clone(target)),
            Hold::Weak(target) => target.upgrade(),
        }
    }

    /// The form in which a cache holds it.
    pub(crate) fn weakened(&self) -> Self {
        Self(Hold::Weak(match &self.0 {
            Hold::Strong(target) => Arc::downgrade(target),
            Hold::Weak(target) => Weak::clone(target),
        }))
    }

    pub(crate) fn is_dead(&self) -> bool {
        matches!(&self.0, Hold::Weak(target) if target.strong_count() == 0)
    }
}

impl<T: ?Sized> From<Arc<T>> for WeakValue<T> {
    fn from(target: Arc<T>) -> Self {
        Self::new(target)
    }
}

/// A clone holds its target strongly, if that is still alive.
impl<T: ?Sized> Clone for WeakValue<T> {
    fn clone(&self) -> Self {
        self.upgrade().map_or_else(|| self.weakened(), Self::new)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for WeakValue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("WeakValue").field(&self.upgrade()).finish()
    }
}
