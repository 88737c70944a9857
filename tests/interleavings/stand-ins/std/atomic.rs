//! The real atomics, with a step before each operation.

use std::sync::atomic as real;
pub use std::sync::atomic::Ordering;

use crate::thread::step;

macro_rules! stepped {
    ($($method:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {$(
        pub fn $method(&self, $($argument: $type),*) -> $result {
            step();
            self.0.$method($($argument),*)
        }
    )*};
}

macro_rules! atomics {
    ($($name:ident($type:ty) $($method:ident)*;)*) => {$(
        #[derive(Debug, Default)]
        pub struct $name(real::$name);

        impl $name {
            pub const fn new(value: $type) -> Self {
                Self(real::$name::new(value))
            }

            stepped! {
                load(order: Ordering) -> $type;
                store(value: $type, order: Ordering) -> ();
                swap(value: $type, order: Ordering) -> $type;
                compare_exchange(old: $type, new: $type, set: Ordering, get: Ordering)
                    -> Result<$type, $type>;
                fetch_update(set: Ordering, get: Ordering, new: impl FnMut($type) -> Option<$type>)
                    -> Result<$type, $type>;
                $($method(value: $type, order: Ordering) -> $type;)*
            }
        }

        impl From<$type> for $name {
            fn from(value: $type) -> Self {
                Self::new(value)
            }
        }
    )*};
}

macro_rules! integers {
    ($($name:ident($type:ty))*) => {
        atomics! { $($name($type) fetch_add fetch_sub fetch_min fetch_max fetch_and fetch_or;)* }
    };
}

atomics! { AtomicBool(bool) fetch_and fetch_or; }
integers! { AtomicU8(u8) AtomicU16(u16) AtomicU32(u32) AtomicU64(u64) AtomicUsize(usize) }
integers! { AtomicI64(i64) AtomicIsize(isize) }
