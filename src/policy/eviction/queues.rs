//! The queues that order resident entries, as doubly linked lists in one array.

use crate::policy::EntryId;
use crate::policy::chunks::Chunks;

const NIL: EntryId = EntryId::MAX;

/// The queue that an entry is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Space {
    Window,
    Main,
}

#[derive(Clone, Copy, Default)]
struct Node {
    older: EntryId,
    newer: EntryId,
    weight: u64,
}

#[derive(Clone, Copy)]
struct Queue {
    oldest: EntryId,
    newest: EntryId,
    len: usize,
    weight: u128,
}

impl Default for Queue {
    fn default() -> Self {
        Self {
            oldest: NIL,
            newest: NIL,
            len: 0,
            weight: 0,
        }
    }
}

#[derive(Default)]
pub(super) struct Queues {
    nodes: Chunks<Node>,
    /// Apart from `nodes`, where padding would make this byte cost eight.
    spaces: Chunks<Option<Space>>,
    queues: [Queue; 2],
}

impl Queues {
    pub(super) fn space_of(&self, id: EntryId) -> Option<Space> {
        *self.spaces.get(id)?
    }

    pub(super) fn len(&self, space: Space) -> usize {
        self.queues[space as usize].len
    }

    pub(super) fn weight(&self, space: Space) -> u128 {
        self.queues[space as usize].weight
    }

    pub(super) fn weight_of(&self, id: EntryId) -> u64 {
        self.nodes[id].weight
    }

    pub(super) fn oldest(&self, space: Space) -> Option<EntryId> {
        Some(self.queues[space as usize].oldest).filter(|&id| id != NIL)
    }

    /// Adds an entry that is in no queue as the newest of `space`.
    pub(super) fn push(&mut self, space: Space, id: EntryId, weight: u64) {
        let queue = &mut self.queues[space as usize];
        *self.spaces.get_or_grow(id) = Some(space);
        *self.nodes.get_or_grow(id) = Node {
            older: queue.newest,
            newer: NIL,
            weight,
        };
        match queue.newest {
            NIL => queue.oldest = id,
            newest => self.nodes[newest].newer = id,
        }
        queue.newest = id;
        queue.len += 1;
        queue.weight += u128::from(weight);
    }

    /// Returns the entry's weight, or `None` if it was in no queue.
    pub(super) fn remove(&mut self, id: EntryId) -> Option<u64> {
        let queue = &mut self.queues[self.space_of(id)? as usize];
        self.spaces[id] = None;
        let Node {
            older,
            newer,
            weight,
        } = self.nodes[id];
        match older {
            NIL => queue.oldest = newer,
            _ => self.nodes[older].newer = newer,
        }
        match newer {
            NIL => queue.newest = older,
            _ => self.nodes[newer].older = older,
        }
        queue.len -= 1;
        queue.weight -= u128::from(weight);
        Some(weight)
    }

    /// Makes a queued entry the newest of `space`.
    pub(super) fn move_to(&mut self, space: Space, id: EntryId) {
        if let Some(weight) = self.remove(id) {
            self.push(space, id, weight);
        }
    }

    /// Changes the weight of an entry of `space` without moving it.
    pub(super) fn reweigh(&mut self, space: Space, id: EntryId, weight: u64) {
        let old = std::mem::replace(&mut self.nodes[id].weight, weight);
        let queue = &mut self.queues[space as usize];
        queue.weight = queue.weight - u128::from(old) + u128::from(weight);
    }

    /// The entries of `space`, oldest first.
    pub(super) fn iter(&self, space: Space) -> impl Iterator<Item = EntryId> {
        let newer = |&id: &EntryId| Some(self.nodes[id].newer).filter(|&id| id != NIL);
        std::iter::successors(self.oldest(space), newer)
    }

    #[cfg(test)]
    pub(super) fn check_invariants(&self) {
        let queued = self.spaces.iter().flatten().count();
        assert_eq!(queued, self.len(Space::Window) + self.len(Space::Main));
        for space in [Space::Window, Space::Main] {
            let ids: Vec<_> = self.iter(space).collect();
            assert_eq!(ids.len(), self.len(space));
            assert!(
                ids.windows(2)
                    .all(|pair| self.nodes[pair[1]].older == pair[0])
            );
            assert!(
                ids.last()
                    .is_none_or(|&id| id == self.queues[space as usize].newest)
            );
            assert!(ids.iter().all(|&id| self.space_of(id) == Some(space)));
            assert_eq!(ids.first().copied(), self.oldest(space));
            assert!(ids.first().is_none_or(|&id| self.nodes[id].older == NIL));
            assert!(ids.last().is_none_or(|&id| self.nodes[id].newer == NIL));
            let weights = ids.iter().map(|&id| u128::from(self.nodes[id].weight));
            assert!(weights.clone().all(|weight| weight > 0));
            assert_eq!(weights.sum::<u128>(), self.weight(space));
        }
    }
}
