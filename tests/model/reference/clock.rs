//! The passing of time, and where it may stop.

use std::collections::BTreeSet;
use std::time::Duration;

use super::{NEVER, Reference, Time, Waiting, after};
use crate::model::script::KEYS;

impl Reference {
    /// Moves the time on by at least this much, and returns by how much.
    pub(in crate::model) fn jump(&mut self, by: Duration) -> Duration {
        let (before, mut now) = (self.now, self.now + by);
        while let Some((_, latest)) = (self.jittered.iter()).find(|w| w.0 < now && now < w.1) {
            now = *latest;
        }
        self.now = now;
        self.jittered.retain(|(_, latest)| *latest > now);
        now - before
    }

    /// How far off the coming deadlines are, nearest first, in the whole milliseconds of tokio's timer.
    pub(in crate::model) fn times_to_deadlines(&self) -> BTreeSet<Duration> {
        let entries = (0..KEYS).flat_map(|key| self.deadlines_of(key));
        let jittered = self.jittered.iter().map(|(_, latest)| *latest);
        let timeouts = self.calls.values().map(|call| call.times_out);
        let readers = self.callers.values().flat_map(|waiting| match waiting {
            Waiting::Read(reader) => self.limits_of(reader),
            _ => [NEVER; 2],
        });
        let ceil = |time: Time| Duration::from_millis(time.as_micros().div_ceil(1_000) as u64);
        (entries.chain(jittered).chain(timeouts).chain(readers))
            .filter(|time| (self.now + Duration::from_nanos(1)..NEVER).contains(time))
            .map(|time| ceil(time) - self.now)
            .collect()
    }

    /// The earliest and the latest that `span` from now can be, if jitter may take off this
    /// `fraction` of it. Time will not stop between them.
    pub(super) fn jittered(&mut self, span: Duration, fraction: f64) -> (Time, Time) {
        let latest = after(self.now, Some(span));
        if latest == NEVER {
            return (NEVER, NEVER);
        }
        let earliest = latest - span.mul_f64(fraction);
        self.jittered.push((earliest, latest));
        (earliest, latest)
    }
}
