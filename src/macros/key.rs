//! Finding an owned key by what a caller holds, such as a `(String, String)` by two `&str`.

use std::borrow::Borrow;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::sync::Arc;

use crate::Equivalent;

/// Stands for a key of type `K`, and hashes as that key does.
///
/// The implementations would overlap, so each has a `Route` of its own. Only one fits any given pair
/// of types, and the compiler infers it.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be made into this cache's key",
    label = "once it is made owned, it must be the cache's key type and be `Hash`, `Eq` and `Clone`",
    note = "the key is all the arguments unless you choose it, as in `key = id` or `key = (tenant, user.id)`"
)]
pub trait AsKey<K, Route>: Hash {
    fn is(&self, key: &K) -> bool;

    fn to_key(&self) -> K;
}

#[derive(Debug)]
pub struct Owned;

#[derive(Debug)]
pub struct Shared;

#[derive(Debug)]
pub struct Referent<Route>(Route);

#[diagnostic::do_not_recommend]
impl<Q: Hash + Eq + ToOwned + ?Sized> AsKey<Q::Owned, Owned> for Q {
    #[inline]
    fn is(&self, key: &Q::Owned) -> bool {
        self == key.borrow()
    }

    fn to_key(&self) -> Q::Owned {
        self.to_owned()
    }
}

#[diagnostic::do_not_recommend]
impl<Q: Hash + Eq + ?Sized> AsKey<Arc<Q>, Shared> for Q
where
    Arc<Q>: for<'a> From<&'a Q>,
{
    #[inline]
    fn is(&self, key: &Arc<Q>) -> bool {
        self == &**key
    }

    fn to_key(&self) -> Arc<Q> {
        self.into()
    }
}

#[diagnostic::do_not_recommend]
impl<K, Route, Q: AsKey<K, Route> + ?Sized> AsKey<K, Referent<Route>> for &Q {
    #[inline]
    fn is(&self, key: &K) -> bool {
        Q::is(self, key)
    }

    fn to_key(&self) -> K {
        Q::to_key(self)
    }
}

#[diagnostic::do_not_recommend]
impl<K, Route, Q: AsKey<K, Route> + ?Sized> AsKey<Option<K>, Option<Route>> for Option<&Q> {
    #[inline]
    fn is(&self, key: &Option<K>) -> bool {
        match (self, key) {
            (Some(this), Some(key)) => Q::is(this, key),
            _ => self.is_none() && key.is_none(),
        }
    }

    fn to_key(&self) -> Option<K> {
        self.map(Q::to_key)
    }
}

/// For each length of tuple that has `Hash`. Each part is its position and its three type parameters.
macro_rules! tuples {
    ([$($done:tt)*]) => {};
    ([$(($at:tt $Q:ident $K:ident $Route:ident))*] $next:tt $($rest:tt)*) => {
        tuples!(impl $(($at $Q $K $Route))* $next);
        tuples!([$(($at $Q $K $Route))* $next] $($rest)*);
    };
    (impl $(($at:tt $Q:ident $K:ident $Route:ident))*) => {
        #[diagnostic::do_not_recommend]
        impl<$($K, $Route, $Q: AsKey<$K, $Route> + ?Sized),*> AsKey<($($K,)*), ($($Route,)*)>
            for ($(&$Q,)*)
        {
            #[inline]
            fn is(&self, key: &($($K,)*)) -> bool {
                $($Q::is(self.$at, &key.$at))&&*
            }

            fn to_key(&self) -> ($($K,)*) {
                ($($Q::to_key(self.$at),)*)
            }
        }
    };
}

tuples!([]
    (0 Q0 K0 R0) (1 Q1 K1 R1) (2 Q2 K2 R2) (3 Q3 K3 R3) (4 Q4 K4 R4) (5 Q5 K5 R5)
    (6 Q6 K6 R6) (7 Q7 K7 R7) (8 Q8 K8 R8) (9 Q9 K9 R9) (10 Q10 K10 R10) (11 Q11 K11 R11)
);

/// An [`AsKey`], in the form that [`Cache::get_equivalent`](crate::Cache::get_equivalent) takes.
pub(super) struct Query<'a, Q: ?Sized, Route>(pub(super) &'a Q, pub(super) PhantomData<Route>);

impl<Q: Hash + ?Sized, Route> Hash for Query<'_, Q, Route> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

impl<K, Route, Q: AsKey<K, Route> + ?Sized> Equivalent<K> for Query<'_, Q, Route> {
    #[inline]
    fn equivalent(&self, key: &K) -> bool {
        self.0.is(key)
    }
}
