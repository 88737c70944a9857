//! The lock of a shard.
//!
//! Taking a read lock writes to it, so the readers of a cache with only one shard would all fight
//! over one cache line. That shard has more read locks: it lends an `Arc` of itself to a *stripe*
//! for each reading thread, and a writer takes those back before it begins.

use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};

use crossbeam_utils::CachePadded;
use parking_lot::{
    MappedRwLockReadGuard, MappedRwLockWriteGuard, RwLock, RwLockReadGuard, RwLockWriteGuard,
};

use crate::stripes::thread_number;

const STRIPES: usize = u16::BITS as usize;

pub(super) type ReadGuard<'a, T> = MappedRwLockReadGuard<'a, T>;
pub(super) type WriteGuard<'a, T> = MappedRwLockWriteGuard<'a, T>;

/// Laid out so that the start of a plain lock's contents shares its cache line.
#[repr(C, align(64))]
pub(super) enum ShardLock<T> {
    Plain(RwLock<T>),
    Striped(Box<Striped<T>>),
}

pub(super) struct Striped<T> {
    owner: RwLock<Arc<T>>,
    /// A bit for each stripe that has an `Arc`. It changes only while `owner` is locked.
    lent: AtomicU16,
    stripes: [CachePadded<RwLock<Option<Arc<T>>>>; STRIPES],
}

impl<T> ShardLock<T> {
    pub(super) fn new(contents: T, striped: bool) -> Self {
        match striped {
            false => Self::Plain(RwLock::new(contents)),
            true => Self::Striped(Box::new(Striped {
                owner: RwLock::new(Arc::new(contents)),
                lent: AtomicU16::new(0),
                stripes: std::array::from_fn(|_| CachePadded::new(RwLock::new(None))),
            })),
        }
    }

    #[inline(always)]
    pub(super) fn read(&self) -> ReadGuard<'_, T> {
        match self {
            Self::Plain(lock) => RwLockReadGuard::map(lock.read(), |contents| contents),
            Self::Striped(striped) => striped.read(),
        }
    }

    #[inline(always)]
    pub(super) fn write(&self) -> WriteGuard<'_, T> {
        match self {
            Self::Plain(lock) => RwLockWriteGuard::map(lock.write(), |contents| contents),
            Self::Striped(striped) => striped.write(),
        }
    }
}

impl<T> Striped<T> {
    #[inline]
    fn read(&self) -> ReadGuard<'_, T> {
        let stripe = thread_number() % STRIPES;
        let lent = RwLockReadGuard::try_map(self.stripes[stripe].read(), Option::as_deref).ok();
        lent.unwrap_or_else(|| self.read_and_lend(stripe))
    }

    #[cold]
    fn read_and_lend(&self, stripe: usize) -> ReadGuard<'_, T> {
        let owner = self.owner.read();
        if let Some(mut place) = self.stripes[stripe].try_write() {
            *place = Some(Arc::clone(&owner));
            self.lent.fetch_or(1 << stripe, Relaxed);
        }
        RwLockReadGuard::map(owner, |contents| &**contents)
    }

    fn write(&self) -> WriteGuard<'_, T> {
        let owner = self.owner.write();
        let mut lent = self.lent.swap(0, Relaxed);
        while lent != 0 {
            *self.stripes[lent.trailing_zeros() as usize].write() = None;
            lent &= lent - 1;
        }
        RwLockWriteGuard::map(owner, |contents| {
            Arc::get_mut(contents).expect("every stripe has given its `Arc` back")
        })
    }
}
