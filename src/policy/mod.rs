//! Decides which entry leaves a full cache. It is single-threaded, and sees no key or value.
//!
//! A hit only updates a word in its own entry ([`usage`]), which the policy reads when it considers
//! that entry. [`eviction`] is the replacement algorithm, [`history`] its memory of evicted keys, and
//! [`strategy`] its settings. No setting suits every workload, so the [`tuner`] runs them side by side
//! on a sample of the keys, and the cache adopts the best.

mod eviction;
mod history;
mod miniature;
mod slot_set;
mod strategy;
#[cfg(test)]
mod tests;
mod tuner;
mod usage;

pub(crate) use eviction::{Capacity, Eviction, Slot, Slots};
pub(crate) use strategy::STRATEGIES;
pub(crate) use tuner::Tuner;
pub(crate) use usage::{Tick, Ticker, Usage};
