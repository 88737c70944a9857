//! Exact LRU and Belady's bound. Each returns its number of hits.

use std::collections::BinaryHeap;

const NEVER: usize = usize::MAX;

/// For each access, the position of the next access to the same key.
fn next_uses(keys: &[u32]) -> Vec<usize> {
    let mut upcoming = vec![NEVER; keys.iter().max().map_or(0, |&key| key as usize + 1)];
    let mut next = vec![NEVER; keys.len()];
    for (at, &key) in keys.iter().enumerate().rev() {
        next[at] = std::mem::replace(&mut upcoming[key as usize], at);
    }
    next
}

/// The trace is its own recency list: the least recently used key is at the earliest position that
/// has been neither evicted nor followed by another access to its key.
pub(crate) fn lru(keys: &[u32], capacity: usize) -> usize {
    let next = next_uses(keys);
    let mut will_hit = vec![false; keys.len()];
    let (mut hits, mut held, mut oldest) = (0, 0, 0);
    for at in 0..keys.len() {
        if will_hit[at] {
            hits += 1;
        } else {
            held += 1;
        }
        if let Some(later) = will_hit.get_mut(next[at]) {
            *later = true;
        }
        if held > capacity {
            while next[oldest] <= at {
                oldest += 1;
            }
            if let Some(later) = will_hit.get_mut(next[oldest]) {
                *later = false;
            }
            oldest += 1;
            held -= 1;
        }
    }
    hits
}

/// Evicts the key whose next use is furthest away, which may be the one just missed. No policy
/// can hit more often.
pub(crate) fn optimal(keys: &[u32], capacity: usize) -> usize {
    let mut will_hit = vec![false; keys.len()];
    // The next use of each held key. Uses that have passed stay behind, and never reach the top.
    let mut awaited = BinaryHeap::new();
    let (mut hits, mut held) = (0, 0);
    for (at, next) in next_uses(keys).into_iter().enumerate() {
        if will_hit[at] {
            hits += 1;
            held -= 1;
        }
        if next != NEVER {
            will_hit[next] = true;
            awaited.push(next);
            held += 1;
        }
        if held > capacity
            && let Some(furthest) = awaited.pop()
        {
            will_hit[furthest] = false;
            held -= 1;
        }
    }
    hits
}
