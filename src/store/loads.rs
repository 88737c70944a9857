//! The beginning and the end of a load.

use std::borrow::Borrow;
use std::sync::Arc;
use std::time::Duration;

use hashbrown::HashTable;

use super::entry::{Entry, Note, has_key};
use super::life::Life;
use super::lives::Lives;
use super::shard::Shard;
use super::steps::Origin;
use super::{Dated, Dates, Edit, Epoch, Flight, Terms};
use crate::bounds::{Key, Value};
use crate::clock::Span;
use crate::error::{Error, ErrorKind};
use crate::removal::RemovalCause;

pub(super) const RETRY_AFTER_TURN: Duration = Duration::from_secs(1);

/// What a caller who has missed can do about it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Demand {
    /// Only join a running load.
    Join,
    /// Call the loader.
    Load,
    /// Run its own load, which is sure to give a value or an error.
    Own,
    /// The same, after joining a load that found nothing. It takes the key over from any other
    /// such load, since a stream of them could otherwise keep it waiting for ever.
    OwnAtLast,
}

pub(crate) enum Begun<K, V> {
    /// A value has arrived since the miss.
    Live,
    /// The key is remembered not to exist.
    Absent,
    /// The key is backing off, and has this expired value or this remembered error.
    BackedOff(Result<Dated<V>, Error>),
    Joined(Arc<Flight<K, V>>),
    Reserved(Reservation<K, V>),
    /// There is no load to join.
    Idle,
}

/// A key's new flight. Whoever holds this must see to it that the flight ends.
pub(crate) struct Reservation<K, V> {
    pub(crate) flight: Arc<Flight<K, V>>,
    /// The live value, if this is a reload.
    pub(crate) old: Option<V>,
}

type Flights<K, V> = HashTable<Arc<Flight<K, V>>>;

impl<K: Key, V: Value> Reservation<K, V> {
    fn new(flights: &mut Flights<K, V>, flight: Arc<Flight<K, V>>, old: Option<V>) -> Self {
        flights.insert_unique(flight.hash, Arc::clone(&flight), |flight| flight.hash);
        Self { flight, old }
    }

    pub(super) fn reload(
        flights: &mut Flights<K, V>,
        lives: &Lives<K, V>,
        hash: u64,
        entry: &Entry<K, V>,
    ) -> Self {
        Self::new(
            flights,
            Flight::new(entry.key.clone(), hash, false),
            lives.weakness.copy(&entry.value),
        )
    }
}

impl<K: Key, V: Value> Edit<'_, K, V> {
    pub(crate) fn begin_load<Q>(&mut self, hash: u64, key: &Q, demand: Demand) -> Begun<K, V>
    where
        K: Borrow<Q>,
        Q: Eq + ToOwned<Owned = K> + ?Sized,
    {
        let shard = &mut *self.store.shard(hash).write();
        let own = matches!(demand, Demand::Own | Demand::OwnAtLast);
        let answers = |note: &&Entry<K, Note>| {
            self.now < note.slot.calm_until && (note.value.error.is_some() || !own)
        };
        if let Some(entry) = shard.values.find(hash, has_key(key)) {
            let life = shard.lives.get(entry);
            if life.is_live(self.now) {
                return Begun::Live;
            }
            // The key is in use, and in an outage its stale value is all there is.
            self.store.accesses.on_hit(hash, &entry.slot.usage);
            if self.now < life.retry_at {
                if let Some(stale) = shard.lives.copy_if_stale(entry, self.now) {
                    return Begun::BackedOff(Ok(stale));
                }
            }
        } else if let Some(note) = shard.note(hash, key).filter(answers) {
            self.store.accesses.on_hit(hash, &note.slot.usage);
            return note
                .value
                .error
                .clone()
                .map_or(Begun::Absent, |e| Begun::BackedOff(Err(e)));
        }
        match shard.flight(hash, key) {
            Some(flight) if flight.finds_value || demand != Demand::OwnAtLast => {
                return Begun::Joined(Arc::clone(flight));
            }
            Some(_) => self.take_flight(shard, hash, key),
            None if demand == Demand::Join => return Begun::Idle,
            None => {}
        }
        let flight = Flight::new(key.to_owned(), hash, own);
        Begun::Reserved(Reservation::new(&mut shard.flights, flight, None))
    }

    /// Reserves a reload, or a load if there is no live value, whatever is remembered of the key.
    /// The error is the flight that is already running.
    pub(crate) fn begin_refresh(
        &mut self,
        hash: u64,
        key: &K,
    ) -> Result<Reservation<K, V>, Arc<Flight<K, V>>> {
        let shard = &mut *self.store.shard(hash).write();
        if let Some(flight) = shard.flight(hash, key) {
            return Err(Arc::clone(flight));
        }
        let entry = shard.values.find(hash, has_key(key));
        Ok(
            match entry.filter(|entry| shard.lives.get(entry).is_live(self.now)) {
                Some(entry) => Reservation::reload(&mut shard.flights, &shard.lives, hash, entry),
                None => Reservation::new(
                    &mut shard.flights,
                    Flight::new(key.clone(), hash, false),
                    None,
                ),
            },
        )
    }

    /// Stores a loaded value, unless a write has superseded its flight.
    pub(crate) fn complete_load(
        &mut self,
        flight: &Arc<Flight<K, V>>,
        key: K,
        value: V,
        terms: Terms,
    ) -> Dates {
        let shard = &mut *self.store.shard(flight.hash).write();
        if self.land(shard, flight) {
            return self.put(shard, flight.hash, (key, value), terms, Origin::Load);
        }
        self.drop_later(key, value);
        Life::begin(self.now, terms, &shard.lives.timing).dates(&shard.lives.timing)
    }

    /// Ends a load that found that its key does not exist. That is remembered for `span`, or else
    /// for as long as the settings say.
    pub(crate) fn complete_absent(&mut self, flight: &Arc<Flight<K, V>>, span: Option<Span>) {
        let Flight { hash, key, .. } = &**flight;
        let shard = &mut *self.store.shard(*hash).write();
        if !self.land(shard, flight) {
            return;
        }
        if self.remove_value(shard, *hash, key, RemovalCause::Explicit) {
            // An older bulk load must not bring the key back.
            shard.last_write = self.store.epoch();
        }
        self.remove_note(shard, *hash, key);
        let absent_for = span.unwrap_or(shard.lives.timing.absent_for);
        if absent_for > Span::ZERO {
            let until = self.now + absent_for;
            let note = Note {
                error: None,
                failures: 0,
                discard_at: until,
            };
            self.put_note(shard, *hash, key.clone(), note, until);
        }
    }

    /// Ends a load that failed. The key keeps what it had, and may back off.
    pub(crate) fn fail_load(&mut self, flight: &Arc<Flight<K, V>>, error: &Error) {
        let (Flight { hash, key, .. }, now) = (&**flight, self.now);
        let shard = &mut *self.store.shard(*hash).write();
        // These say nothing of the source, and the next caller may be better placed.
        let ours = matches!(error.kind(), ErrorKind::Shutdown | ErrorKind::NoRuntime);
        // A failure changes no value, so it counts even during a turn, whose commit will undo it.
        if !shard.end_flight(flight) {
            return;
        }
        let timing = Arc::clone(&shard.lives.timing);
        let entry = shard.values.find_mut(*hash, has_key(key));
        let kept = |life: &Life| !life.collected && now < life.discard_at(&timing);
        if let Some(entry) = entry.filter(|entry| kept(&shard.lives.get(entry))) {
            self.change_life(&mut shard.lives, entry, *hash, |life| {
                // An early explicit refresh does not put off the automatic one.
                let due = now >= life.refresh_at(&timing).min(life.ahead_at(&timing));
                if (due || !life.is_live(now)) && !(ours && timing.lead.is_none()) {
                    life.failures = life.failures.saturating_add(1);
                    life.retry_at = now + timing.backoff(life.failures);
                    // With no backoff to pace it, a reload ahead of expiry waits for another read.
                    life.read &= life.retry_at > now;
                }
            });
        } else if timing.notes_failures && !ours && error.kind() != ErrorKind::Overloaded {
            self.remove_value(shard, *hash, key, RemovalCause::Expired);
            let failures = self.remove_note(shard, *hash, key).saturating_add(1);
            let until = now + timing.backoff(failures);
            let discard_at = until + timing.failure_memory();
            let note = Note {
                error: Some(error.clone()),
                failures,
                discard_at,
            };
            self.put_note(shard, *hash, key.clone(), note, until);
        }
    }

    /// Stores a value that a bulk load gave unasked, if nothing newer can be known of its key.
    pub(crate) fn offer(&mut self, hash: u64, key: K, value: V, terms: Terms, began: Epoch) {
        let shard = &mut *self.store.shard(hash).write();
        let held = (shard.values.find(hash, has_key(&key)))
            .is_some_and(|entry| shard.lives.get(entry).is_live(self.now));
        if held
            || shard.last_write >= began
            || shard.flight(hash, &key).is_some()
            || shard.turn(hash, &key).is_some()
        {
            self.drop_later(key, value);
        } else {
            self.put(shard, hash, (key, value), terms, Origin::Load);
        }
    }

    /// Tells whether a flight has not been superseded.
    pub(crate) fn is_current(&self, flight: &Arc<Flight<K, V>>) -> bool {
        let shard = self.store.shard(flight.hash).read();
        let is_it = |held: &Arc<_>| Arc::ptr_eq(held, flight);
        shard.flights.find(flight.hash, is_it).is_some()
    }

    /// Gives a key back to a superseded flight, if it has neither a value nor another flight. The
    /// loader must not have been called yet: only then does the load follow every write so far.
    pub(crate) fn reinstate(&mut self, flight: &Arc<Flight<K, V>>) -> bool {
        let Flight { hash, key, .. } = &**flight;
        let shard = &mut *self.store.shard(*hash).write();
        let vacant =
            shard.flight(*hash, key).is_none() && shard.values.find(*hash, has_key(key)).is_none();
        if vacant {
            (shard.flights).insert_unique(*hash, Arc::clone(flight), |flight| flight.hash);
        }
        vacant
    }

    /// Takes a flight from its key, and tells whether its result may be stored.
    pub(super) fn land(&mut self, shard: &mut Shard<K, V>, flight: &Arc<Flight<K, V>>) -> bool {
        if !shard.end_flight(flight) {
            return false;
        }
        if shard
            .turn(flight.hash, &flight.key)
            .is_some_and(|turn| turn.is_held())
        {
            // At once, `refresh_ahead` would reload again and again for as long as the turn lasts.
            self.reschedule(shard, flight, self.now + RETRY_AFTER_TURN.into());
            return false;
        }
        true
    }
}
