//! Plays a script to a real cache and to the reference, step by step.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::runtime;

use super::caller::Caller;
use super::probe::{Probe, Subject};
use super::reference::{Reference, Sights, Trace};
use super::script::{CallerId, Ending, Item, Op, Request, Step, Then, ValueId};
use super::setup::{Setup, Source};

/// Turns of the scheduler that let every task get as far as it can. Too few make a run fail.
const TURNS: usize = 8;
/// Rounds of anything that should come to an end. More are a hang.
const ROUNDS: usize = 1_000;

struct Run {
    cache: Subject,
    probe: Arc<Probe>,
    callers: BTreeMap<CallerId, Caller>,
    reported: BTreeSet<ValueId>,
    /// Without one, only the audit and the checks of this file apply.
    reference: Option<Reference>,
}

/// Panics if the cache misbehaves. With `abandon`, the calls still pending after the script never end.
pub(super) fn play(setup: &Setup, script: &[Step], abandon: bool) -> Sights {
    // The cache draws its jitter from this.
    fastrand::seed(0);
    let probe = Arc::new(Probe {
        bulk: setup.loading.source == Source::Bulk,
        ..Probe::default()
    });
    let mut builder = runtime::Builder::new_current_thread();
    let runtime = builder.enable_time().start_paused(true).build().unwrap();
    let sights = runtime.block_on(async {
        let mut run = Run {
            cache: setup.build(&probe),
            probe: Arc::clone(&probe),
            callers: BTreeMap::new(),
            reported: BTreeSet::new(),
            reference: (setup.intricacies.is_none()).then(|| Reference::new(setup.clone())),
        };
        probe.cache.get_or_init(|| run.cache.downgrade());
        for (id, step) in script.iter().enumerate() {
            run.step(id, step).await;
        }
        run.let_run(Then::Everything).await;
        if !abandon {
            run.finish(script.len()).await;
        }
        let sights = run.reference.take().map(Reference::into_sights);
        drop(run);
        turn_scheduler().await;
        if !abandon {
            let tasks = runtime.metrics().num_alive_tasks();
            assert_eq!(tasks, 0, "a task has outlived the cache");
            assert!(probe.log().heard.is_empty(), "the drop was reported");
            assert_all_dropped(&probe);
        }
        sights
    });
    drop(runtime);
    probe.log().heard.clear();
    assert_all_dropped(&probe);
    sights.unwrap_or_default()
}

async fn turn_scheduler() {
    for _ in 0..TURNS {
        tokio::task::yield_now().await;
    }
}

fn alive(probe: &Probe) -> BTreeSet<ValueId> {
    let values = &mut probe.log().values;
    values.retain(|_, alive| alive.strong_count() > 0);
    values.keys().copied().collect()
}

fn assert_all_dropped(probe: &Arc<Probe>) {
    assert_eq!(alive(probe), BTreeSet::new(), "values have leaked");
    assert_eq!(Arc::strong_count(&probe.polled), 1, "a key has leaked");
    assert_eq!(Arc::strong_count(probe), 1, "a callback has leaked");
}

fn pick<T>(choices: impl IntoIterator<Item = T>, which: usize) -> Option<T> {
    let mut choices: Vec<_> = choices.into_iter().collect();
    let index = which.checked_rem(choices.len())?;
    Some(choices.swap_remove(index))
}

impl Run {
    fn expect<R>(&mut self, tell: impl FnOnce(&mut Reference) -> R) -> Option<R> {
        self.reference.as_mut().map(tell)
    }

    async fn step(&mut self, id: usize, Step(op, then): &Step) {
        let mut then = *then;
        match *op {
            Op::Ask(ref request) => self.ask(id, request).await,
            Op::End(which, ref ending) => {
                let pending = &mut self.probe.log().pending;
                if let Some(call) = pick(pending.keys().copied(), which) {
                    let _ = pending.remove(&call).unwrap().send(ending.clone());
                    then = then.max(Then::Tasks);
                }
            }
            Op::Decide(which) => {
                let undecided = self.callers.iter_mut().filter(|(_, c)| c.gate.is_some());
                if let Some((&id, caller)) = pick(undecided, which) {
                    caller.gate = None;
                    self.expect(|reference| reference.decide(id));
                }
            }
            Op::Cancel(which) => {
                if let Some(id) = pick(self.callers.keys().copied(), which) {
                    self.callers.remove(&id);
                    let events = mem::take(&mut self.probe.log().events);
                    self.expect(|reference| reference.cancel(id, events));
                }
            }
            Op::Jump(by) => self.jump(by),
            Op::JumpOntoDeadline(which) => self.jump(self.time_to_deadline(which)),
            Op::JumpShortOfDeadline(which) => {
                self.jump(self.time_to_deadline(which) - Duration::from_millis(1));
            }
            Op::Maintain => {
                self.cache.run_pending_tasks().now_or_never();
                self.observe();
                self.expect(|reference| reference.check_maintained());
            }
        }
        self.observe();
        self.let_run(then).await;
        let census = self.cache.audit();
        if then != Then::Nothing {
            census.assert_settled();
        }
        if let Some(reference) = &mut self.reference {
            reference.check_totals(&self.cache, census);
        }
    }

    async fn ask(&mut self, id: CallerId, request: &Request) {
        if self.expect(|reference| reference.needs_rest_before(request)) == Some(true) {
            self.let_run(Then::Tasks).await;
        }
        if self.expect(|reference| reference.can_follow(request)) == Some(false) {
            return;
        }
        let caller = Caller::new(&self.cache, &self.probe, id, request.clone());
        self.callers.insert(id, caller);
        self.poll(id, Some(request));
    }

    /// The `request` is given with a caller's first poll.
    fn poll(&mut self, id: CallerId, request: Option<&Request>) {
        *self.probe.polled.lock().unwrap() = Some(id);
        let answer = self.callers.get_mut(&id).unwrap().poll();
        *self.probe.polled.lock().unwrap() = None;
        let events = mem::take(&mut self.probe.log().events);
        if let Some(reference) = &mut self.reference {
            let mut trace = Trace {
                // A value that has been stored is alive until the listener has heard of it.
                stored: alive(&self.probe),
                events: events.into(),
                holdings: self.probe.holdings(),
            };
            reference.observe_expiry(trace.next_holdings());
            if let Some(request) = request {
                reference.ask(id, request);
            }
            reference.check_poll(id, &answer, &mut trace);
        }
        if answer.is_ready() {
            self.callers.remove(&id);
        }
        self.observe();
    }

    fn observe(&mut self) {
        if let Some(reference) = &mut self.reference {
            reference.observe(&self.probe.holdings());
        }
    }

    fn time_to_deadline(&self, which: usize) -> Duration {
        let deadlines = self
            .reference
            .iter()
            .flat_map(Reference::times_to_deadlines);
        pick(deadlines, which).unwrap_or(Duration::from_millis(100))
    }

    /// Moves the clock, and lets no task see it.
    fn jump(&mut self, by: Duration) {
        let by = self.expect(|reference| reference.jump(by)).unwrap_or(by);
        tokio::time::advance(by).now_or_never();
    }

    async fn let_run(&mut self, what: Then) {
        if what == Then::Nothing {
            return;
        }
        for _ in 0..ROUNDS {
            turn_scheduler().await;
            self.read_log();
            if what == Then::Tasks {
                return;
            }
            // The reference is asked even about those that sleep, which shows up a lost wake-up.
            let any_woken = self.callers.values().any(Caller::is_woken);
            let ids: Vec<_> = self.callers.keys().copied().collect();
            ids.into_iter().for_each(|id| self.poll(id, None));
            if !any_woken {
                return;
            }
        }
        panic!("the callers never come to rest");
    }

    fn read_log(&mut self) {
        let events = mem::take(&mut self.probe.log().events);
        let heard = mem::take(&mut self.probe.log().heard);
        for heard in &heard {
            let id = heard.removal.value.item.id;
            assert!(self.reported.insert(id), "value {id} was reported twice");
            let readable = self.cache.peek(&heard.removal.key).map(|v| v.item.id);
            assert_ne!(readable, Some(id), "a value was reported too soon");
        }
        if let Some(reference) = &mut self.reference {
            // While `heard` is held, a value is alive if it has ever been stored.
            let stored = alive(&self.probe);
            for (holdings, event) in events {
                reference.observe(&holdings);
                reference.follow(event, &stored);
            }
            reference.observe(&self.probe.holdings());
            heard.iter().for_each(|heard| reference.check_heard(heard));
            let woken = self.callers.iter().filter(|(_, caller)| caller.is_woken());
            let woken: Vec<_> = woken.map(|(id, _)| *id).collect();
            reference.check_at_rest(self.cache.stats(), &woken);
        }
    }

    /// Ends all that is pending. Then nothing may be left but the values held.
    async fn finish(&mut self, next_step: usize) {
        for id in next_step..next_step + ROUNDS {
            let census = self.cache.audit();
            if self.callers.is_empty() && census.running == 0 {
                census.assert_idle().assert_settled();
                let values = alive(&self.probe);
                return assert_eq!(values.len(), self.cache.len(), "alive: {values:?}");
            }
            let op = if !self.probe.log().pending.is_empty() {
                let item = Item {
                    id: id * 10,
                    weight: Some(1),
                    life: Duration::MAX,
                };
                let (omitted, extra) = (Vec::new(), None);
                Op::End(
                    0,
                    Ending::Found {
                        item,
                        omitted,
                        extra,
                    },
                )
            } else if self.callers.values().any(|caller| caller.gate.is_some()) {
                Op::Decide(0)
            } else {
                // A batch may be gathering.
                Op::Jump(Duration::from_millis(100))
            };
            self.step(id, &Step(op, Then::Everything)).await;
        }
        panic!("callers {:?} or a load hang", self.callers.keys());
    }
}
