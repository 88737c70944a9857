//! The end of a load. Whatever it found counts only if its key still has its flight.

use std::sync::Arc;
use std::time::Duration;

use super::editor::Editor;
use super::entries::Origin;
use super::flight::{Flight, Reason};
use super::key_lock::Hold;
use super::metadata::{Found, Metadata, NewValue};
use super::negatives::Negative;
use super::timing::Timing;
use crate::bounds::{Key, Value};
use crate::callback::RemovalCause;
use crate::error::{Error, ErrorKind};
use crate::time::{Span, Time};

/// How long `refresh_ahead` leaves a value alone whose reload could not be stored. With no pause it
/// would reload again and again for as long as the cause lasted.
const PAUSE: Duration = Duration::from_secs(1);

/// A flight, and its key's shard, locked.
pub(crate) struct LoadEnd<'s, 'a, K, V> {
    editor: Editor<'s, 'a, K, V>,
    flight: &'s Arc<Flight<K, V>>,
}

impl<'s, 'a, K: Key, V: Value> LoadEnd<'s, 'a, K, V> {
    pub(crate) fn new(editor: Editor<'s, 'a, K, V>, flight: &'s Arc<Flight<K, V>>) -> Self {
        Self { editor, flight }
    }

    /// Stores a loaded value, unless a write has superseded its flight. Returns its timestamps.
    #[inline]
    pub(crate) fn found(mut self, key: K, new: NewValue<V>) -> Found<()> {
        if self.may_store() {
            return self.editor.put(key, new, Origin::Load);
        }
        let Editor { shard, cx, .. } = self.editor;
        cx.discard(key, new.value);
        shard.values().timestamps_of_unstored(cx.now, new.lifetime)
    }

    /// The key does not exist. That is remembered for `span`, or else as long as the settings say.
    pub(crate) fn absent(mut self, span: Option<Span>) {
        if !self.may_store() {
            return;
        }
        let (Editor { shard, cx, hash }, key) = (self.editor, &self.flight.key);
        if (shard.entries).remove_value(cx, hash, key, RemovalCause::Explicit) {
            // An older bulk load must not bring the key back.
            cx.shared.epochs.record_write(hash);
        }
        shard.entries.remove_negative(cx, hash, key);
        let until = cx.now + span.unwrap_or(shard.values().timing.absent_for);
        if until > cx.now {
            let absence = Negative {
                error: None,
                error_bytes: 0,
                failures: 0,
                discard_at: until,
            };
            shard.entries.put_negative(cx, hash, key, absence, until);
        }
    }

    /// The key keeps what it had, and may back off. A failure changes no value, so it counts even
    /// while the key is locked: the holder's commit will undo it. `bytes` is the error's estimated size.
    pub(crate) fn failed(self, error: &Error, bytes: u32) {
        let (Editor { shard, cx, hash }, key) = (self.editor, &self.flight.key);
        let (entries, now) = (&mut shard.entries, cx.now);
        if !entries.flights.remove(self.flight) {
            return;
        }
        // These say nothing of the source, and the next caller may be better placed.
        let ours = matches!(error.kind(), ErrorKind::Shutdown | ErrorKind::NoRuntime);
        let values = &mut entries.tables.values;
        let timing = Arc::clone(&values.timing);
        let is_kept = |&bucket: &usize| {
            values.death(bucket, now, &cx.shared.weakness) != Some(RemovalCause::Collected)
                && now < values.metadata(bucket).discard_at(&timing)
        };
        if let Some(bucket) = values.table.bucket_of(hash, key).filter(is_kept) {
            if !ours || timing.lead.is_some() {
                values.update(cx, bucket, |it, timing| back_off(it, timing, now));
            }
        } else if timing.remembers_errors
            && !ours
            && error.kind() != ErrorKind::Overloaded
            && !self.flight.runner.is_caller()
        {
            entries.remove_value(cx, hash, key, RemovalCause::Expired);
            let failures = entries.remove_negative(cx, hash, key).saturating_add(1);
            let until = now + timing.backoff(failures);
            let failure = Negative {
                error: Some(error.clone()),
                error_bytes: bytes,
                failures,
                discard_at: until + timing.failure_memory(),
            };
            entries.put_negative(cx, hash, key, failure, until);
        }
    }

    /// Nothing is to be stored, and nothing else of the key changes.
    pub(crate) fn cancel(&mut self) {
        let (entries, cx) = (&mut self.editor.shard.entries, &*self.editor.cx);
        if entries.flights.remove(self.flight) {
            entries.reschedule(cx, self.flight, cx.now + PAUSE.into());
        }
    }

    /// Its caller was dropped or has panicked. Once says nothing of the source, so the next caller makes
    /// the refresh at once. But callers that time out on a source that hangs would each take it on in
    /// turn, and none would get the value that is held. So from the second time, the key backs off.
    pub(crate) fn left(mut self) {
        let (flight, now) = (self.flight, self.editor.cx.now);
        let is_refresh = flight.reason == Reason::Due && self.is_current();
        self.cancel();
        let bucket = is_refresh.then(|| self.editor.reader().live_bucket(&flight.key, now));
        if let Some(bucket) = bucket.flatten() {
            let Editor { shard, cx, .. } = self.editor;
            (shard.entries.tables.values).update(cx, bucket, |it, timing| {
                match it.backoff.failures {
                    0 => it.backoff.failures = 1,
                    _ => back_off(it, timing, now),
                }
            });
        }
    }

    /// Tells whether the flight has not been superseded.
    pub(crate) fn is_current(&self) -> bool {
        self.editor.shard.entries.flights.contains(self.flight)
    }

    /// Gives the key back to a superseded flight, if it has neither a value nor another flight. The
    /// loader must not have been called yet: only then does the load follow every write so far.
    pub(crate) fn reinstate(self) -> bool {
        let has_value = self.editor.reader().bucket(&self.flight.key).is_some();
        let flights = &mut self.editor.shard.entries.flights;
        let vacant = !has_value && flights.get(self.flight.hash, &self.flight.key).is_none();
        if vacant {
            flights.insert(Arc::clone(self.flight));
        }
        vacant
    }

    /// Takes the flight from its key, and tells whether its result may be stored.
    #[inline]
    fn may_store(&mut self) -> bool {
        let lock = (self.editor.shard.key_locks).get(self.flight.hash, &self.flight.key);
        if lock.is_some_and(|lock| lock.hold != Hold::Free) {
            self.cancel();
            return false;
        }
        self.editor.shard.entries.flights.remove(self.flight)
    }
}

/// Puts off the next automatic reload of a value, after one has failed.
fn back_off(metadata: &mut Metadata, timing: &Timing, now: Time) {
    // An explicit refresh that came early does not count.
    let was_ahead = !metadata.unread && now >= metadata.ahead_at(timing);
    if was_ahead || now >= metadata.refresh_at(timing).min(metadata.expires()) {
        let backoff = &mut metadata.backoff;
        backoff.failures = backoff.failures.saturating_add(1);
        backoff.retry_at = now + timing.backoff(backoff.failures);
        // With no backoff to pace it, a reload ahead of expiry waits for another read.
        metadata.unread |= timing.lead.is_some() && backoff.retry_at <= now;
    }
}
