//! Writes and invalidations, and the changes that hold or await a key lock.

use super::entries::NewValue;
use super::{Reference, Sight, Waiting, answered, failed};
use crate::model::caller::{Answer, Fault, Reply};
use crate::model::probe::CallId;
use crate::model::script::{CallerId, Change, Decision, Ending, Item, KEYS, Name, ValueId};
use crate::{ErrorKind, RemovalCause};

pub(super) struct LockUser {
    caller: CallerId,
    change: Change,
    stage: Stage,
    /// Its `compute` function may return.
    decided: bool,
    /// A local write or an invalidation has come since it began.
    overridden: bool,
    /// An `invalidate_if` has, which may have been meant for the value to come.
    doubted: bool,
}

enum Stage {
    Queued,
    Computing(Option<ValueId>),
    Writing(Commit, Option<CallId>),
}

struct Commit {
    /// `None` removes the key.
    value: Option<NewValue>,
    /// `None` is the value that was removed.
    reply: Option<Reply>,
}

impl Reference {
    /// Makes a write beat whatever is under way for its key.
    fn supersede(&mut self, key: Name) {
        self.writes += 1;
        self.supersede_load(key);
        let slot = &mut self.slots[key];
        slot.last_write = self.writes;
        (slot.lock_users.iter_mut()).for_each(|user| user.overridden = true);
    }

    pub(super) fn insert_at_once(&mut self, pairs: &[(Name, Item)]) -> Waiting {
        let prepare = |&(key, item): &(Name, Item)| Ok((key, self.prepare(item)?));
        match pairs.iter().map(prepare).collect::<Result<Vec<_>, _>>() {
            Ok(pairs) => pairs.into_iter().for_each(|(key, value)| {
                self.supersede(key);
                self.store(key, value, false);
            }),
            Err(fault) => return failed(fault),
        }
        answered(Reply::Done)
    }

    /// Returns how many of the keys had a live value.
    pub(super) fn invalidate(&mut self, keys: impl IntoIterator<Item = Name>) -> usize {
        let forget = |key| {
            self.supersede(key);
            self.clear(key, RemovalCause::Explicit, false)
        };
        keys.into_iter().filter_map(forget).count()
    }

    pub(super) fn invalidate_if_among(&mut self, keys: &[Name]) -> usize {
        self.writes += 1;
        for key in 0..KEYS {
            self.supersede_load(key);
            let slot = &mut self.slots[key];
            slot.last_write = self.writes;
            slot.lock_users
                .iter_mut()
                .for_each(|user| user.doubted = true);
            if self.live(key).is_none() {
                self.clear(key, RemovalCause::Expired, false);
            }
        }
        let picked = (0..KEYS).filter(|key| keys.contains(key) && self.live(*key).is_some());
        self.invalidate(picked.collect::<Vec<_>>())
    }

    /// The other keys' loads are stored, though a key that a bulk load gives unasked is in doubt.
    pub(super) fn invalidate_keys_if_among(&mut self, keys: &[Name]) -> usize {
        self.writes += 1;
        for key in 0..KEYS {
            let (slot, picked) = (&self.slots[key], keys.contains(&key));
            let (loading, locked) = (slot.load.is_some(), !slot.lock_users.is_empty());
            let untestable = slot.negative.is_some() || self.stale(key).is_some();
            self.see(Sight::LoadPickedByKey, picked && loading);
            self.see(Sight::LoadSparedByKey, !picked && loading);
            self.see(Sight::ChangePickedByKey, picked && locked);
            self.see(Sight::RemainsPickedByKey, picked && untestable);
            self.see(Sight::RemainsSparedByKey, !picked && untestable);
        }
        self.invalidate((0..KEYS).filter(|key| keys.contains(key)))
    }

    pub(super) fn change(&mut self, caller: CallerId, key: Name, change: Change) -> Waiting {
        // An insert that has no condition is weighed before it waits.
        if let Change::Insert(item) | Change::InsertWithLifetime(item) = change
            && let Err(fault) = self.prepare(item)
        {
            return failed(fault);
        }
        self.see(Sight::ChangeQueued, !self.slots[key].lock_users.is_empty());
        self.slots[key].lock_users.push_back(LockUser {
            caller,
            change,
            stage: Stage::Queued,
            decided: false,
            overridden: false,
            doubted: false,
        });
        Waiting::Change(key)
    }

    pub(super) fn is_changing(&self, key: Name) -> bool {
        (self.slots[key].lock_users.front())
            .is_some_and(|user| !matches!(user.stage, Stage::Queued))
    }

    pub(in crate::model) fn decide(&mut self, caller: CallerId) {
        if let Some(Waiting::Held { decided, .. }) = self.callers.get_mut(&caller) {
            *decided = true;
        }
        let lock_users = self.slots.iter_mut().flat_map(|slot| &mut slot.lock_users);
        lock_users.for_each(|user| user.decided |= user.caller == caller);
    }

    /// A change that has reached the writer carries on. Any other never happens.
    pub(super) fn cancel_change(&mut self, caller: CallerId, key: Name) {
        let lock_users = &mut self.slots[key].lock_users;
        let before = lock_users.len();
        lock_users.retain(|user| user.caller != caller || matches!(user.stage, Stage::Writing(..)));
        let carries_on = lock_users.len() == before;
        self.see(Sight::WriteOutlivedCaller, carries_on);
        self.see(Sight::ChangeDropped, !carries_on);
    }

    pub(super) fn poll_change(&mut self, caller: CallerId, key: Name) -> Waiting {
        let Some(mut user) =
            (self.slots[key].lock_users).pop_front_if(|user| user.caller == caller)
        else {
            return Waiting::Change(key);
        };
        match self.advance(key, &mut user).transpose() {
            Some(answer) => Waiting::Answered(vec![answer]),
            None => {
                self.slots[key].lock_users.push_front(user);
                Waiting::Change(key)
            }
        }
    }

    /// Takes the change that holds the key lock as far as it goes, and returns its reply if it has ended.
    fn advance(&mut self, key: Name, user: &mut LockUser) -> Result<Option<Reply>, Fault> {
        if let Stage::Queued = user.stage {
            (user.overridden, user.doubted) = (false, false);
        }
        let (item, reply) = match (&user.stage, user.change) {
            (Stage::Writing(..), _) => return Ok(None),
            (_, Change::Insert(item) | Change::InsertWithLifetime(item)) => {
                (Some(item), Some(Reply::Done))
            }
            (_, Change::InsertIfAbsent(item)) => match self.access(key) {
                None => (Some(item), Some(Reply::Value(None))),
                held => return Ok(Some(Reply::Value(held))),
            },
            (_, Change::ReplaceIf(item, holds)) => match self.access(key).is_some() && holds {
                true => (Some(item), Some(Reply::Flag(true))),
                false => return Ok(Some(Reply::Flag(false))),
            },
            (_, Change::Remove) => (None, None),
            (Stage::Queued, Change::Compute(..)) => {
                user.stage = Stage::Computing(self.access(key));
                return self.advance(key, user);
            }
            (&Stage::Computing(from), Change::Compute(item, decision)) => {
                let reply = |to| Some(Reply::Computed { from, to });
                match decision {
                    _ if !user.decided => return Ok(None),
                    Decision::Insert => (Some(item), reply(Some(item.id))),
                    Decision::Remove => (None, reply(None)),
                    Decision::Keep => return Ok(reply(from)),
                    Decision::Fail => return Err(Fault(ErrorKind::Compute, None)),
                    Decision::Panic => return Err(Fault(ErrorKind::Panicked, None)),
                }
            }
        };
        let mut value = item.map(|item| self.prepare(item)).transpose()?;
        if let (Some(value), Change::InsertWithLifetime(item)) = (&mut value, user.change) {
            value.lifetime = Some(item.life);
        }
        let commit = Commit { value, reply };
        if self.setup.writer {
            user.stage = Stage::Writing(commit, None);
            return Ok(None);
        }
        self.see(Sight::ComputeOverridden, user.overridden);
        Ok(match user.overridden {
            true => commit.reply,
            false => Some(self.commit(key, commit)),
        })
    }

    fn commit(&mut self, key: Name, Commit { value, reply }: Commit) -> Reply {
        self.supersede(key);
        let mut removed = None;
        match value {
            Some(value) => self.store(key, value, self.setup.writer),
            None => removed = self.clear(key, RemovalCause::Explicit, self.setup.writer),
        }
        reply.unwrap_or(Reply::Value(removed))
    }

    pub(super) fn begin_write(&mut self, id: CallId, key: Name, value: Option<ValueId>) {
        match self.slots[key].lock_users.front_mut().map(|t| &mut t.stage) {
            Some(Stage::Writing(commit, call @ None)) if commit.value.map(|v| v.id) == value => {
                *call = Some(id);
            }
            _ => panic!("nothing calls for a write of {value:?} to key {key}"),
        }
    }

    pub(super) fn end_write(&mut self, id: CallId, ending: &Ending) {
        let is_it =
            |user: &mut LockUser| matches!(user.stage, Stage::Writing(_, call) if call == Some(id));
        let (key, user) = (0..KEYS)
            .find_map(|key| Some((key, self.slots[key].lock_users.pop_front_if(is_it)?)))
            .expect("each call that ends has begun");
        let Stage::Writing(mut commit, _) = user.stage else {
            unreachable!("it was found by its call");
        };
        let answer: Answer = match ending {
            Ending::Found { .. } => {
                // The order in the store behind is unknown, so the key is forgotten.
                let lost = commit.value.take_if(|_| user.overridden || user.doubted);
                self.see(Sight::WriteOverridden, lost.is_some());
                Ok(self.commit(key, commit))
            }
            Ending::Error => Err(Fault(ErrorKind::Write, Some(id))),
            Ending::Panic => Err(Fault(ErrorKind::Panicked, None)),
        };
        if let Some(waiting) = self.callers.get_mut(&user.caller) {
            *waiting = Waiting::Answered(vec![answer]);
        }
    }

    pub(super) fn check_writes_at_rest(&self) {
        for user in self.slots.iter().flat_map(|slot| &slot.lock_users) {
            let unwritten = matches!(user.stage, Stage::Writing(_, None));
            assert!(!unwritten, "{:?} has not reached the writer", user.change);
        }
    }
}
