//! Two schedulers: one that confines exploration to the race, and an exhaustive search.

use std::cell::Cell;
use std::rc::Rc;
use std::thread::{skip_steps, step};

use shuttle::scheduler::{Schedule, Scheduler, Task, TaskId};

/// Who runs next. The main thread sets the scene and judges the result, and takes no part between.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// The main thread, whenever it can.
    Directing,
    /// The others, in one fixed order.
    Settling,
    /// The others, in the order being explored.
    Racing,
    /// The same, but the threads that have settled before wait until no other can run.
    RacingCallers,
}

std::thread_local! {
    static STAGE: Cell<Stage> = const { Cell::new(Stage::Directing) };
}

/// A scheduler that will not preempt a thread is asked again only after so many steps. It must be
/// asked now and then, or a thread that spins would never meet the limit on steps.
const UNCONTESTED_STEPS: usize = 64;

fn enter(stage: Stage) {
    STAGE.set(stage);
    skip_steps(0);
    step();
}

/// Runs every other thread, in one fixed order, until all have ended or are asleep.
pub fn settle() {
    enter(Stage::Settling);
}

/// The same, in the order being explored.
pub fn race() {
    enter(Stage::Racing);
}

/// Like [`race`], with the background tasks held back for as long as anything else can run. Where
/// they have nothing to evict or expire, that keeps a long race within reach of the search.
pub fn race_callers() {
    enter(Stage::RacingCallers);
}

/// Spends all the effort of the scheduler within on the race itself.
pub struct Staged<S> {
    explorer: S,
    /// The newest thread that has run in [`settle`].
    settled: TaskId,
}

impl<S> Staged<S> {
    pub fn new(explorer: S) -> Self {
        let settled = TaskId::from(0);
        Self { explorer, settled }
    }
}

impl<S: Scheduler> Scheduler for Staged<S> {
    fn new_execution(&mut self) -> Option<Schedule> {
        STAGE.set(Stage::Directing);
        self.settled = TaskId::from(0);
        self.explorer.new_execution()
    }

    fn next_task(&mut self, ready: &[&Task], last: Option<TaskId>, yields: bool) -> Option<TaskId> {
        skip_steps(0);
        // Tasks are listed in the order of their making, so a main thread that is ready is first.
        match (STAGE.get(), ready) {
            (Stage::Settling, [_main, other, ..]) => {
                self.settled = self.settled.max(other.id());
                skip_steps(UNCONTESTED_STEPS);
                Some(other.id())
            }
            (Stage::Racing, [_main, _, ..]) => self.explorer.next_task(&ready[1..], last, yields),
            (Stage::RacingCallers, [_main, other, ..]) => {
                match &ready[ready.partition_point(|task| task.id() <= self.settled)..] {
                    [] => Some(other.id()),
                    callers => self.explorer.next_task(callers, last, yields),
                }
            }
            _ => {
                STAGE.set(Stage::Directing);
                skip_steps(UNCONTESTED_STEPS);
                Some(ready[0].id())
            }
        }
    }

    fn next_u64(&mut self) -> u64 {
        self.explorer.next_u64()
    }
}

/// Tries every schedule that has at most so many preemptions, depth first.
///
/// A preemption takes a thread off that could have gone on. The choice of who follows a thread that
/// ends or sleeps is free. Shuttle's own search has no such bound, and a race of a hundred steps
/// is far beyond it.
pub struct Bounded {
    preemptions: usize,
    /// For each choice in this execution, the threads still to try there. The last is being tried.
    choices: Vec<Vec<TaskId>>,
    depth: usize,
    preempted: usize,
    executions: usize,
    limit: usize,
    exhausted: Rc<Cell<bool>>,
}

impl Bounded {
    /// The search gives up after `limit` executions. If it ends before, it sets `exhausted`.
    pub fn new(preemptions: usize, limit: usize, exhausted: Rc<Cell<bool>>) -> Self {
        Self {
            preemptions,
            choices: Vec::new(),
            depth: 0,
            preempted: 0,
            executions: 0,
            limit,
            exhausted,
        }
    }
}

const REPEATABLE: &str = "the same choices must lead to the same steps";

impl Scheduler for Bounded {
    fn new_execution(&mut self) -> Option<Schedule> {
        assert_eq!(self.depth, self.choices.len(), "{REPEATABLE}");
        while self.choices.pop_if(|left| left.len() == 1).is_some() {}
        match self.choices.last_mut() {
            Some(left) => drop(left.pop()),
            None => self.exhausted.set(self.executions > 0),
        }
        (self.depth, self.preempted) = (0, 0);
        self.executions += 1;
        (!self.exhausted.get() && self.executions <= self.limit).then(|| Schedule::new(0))
    }

    fn next_task(&mut self, ready: &[&Task], last: Option<TaskId>, _: bool) -> Option<TaskId> {
        let ids = || ready.iter().map(|task| task.id());
        let running = last.filter(|&last| ids().any(|id| id == last));
        if running.is_some() && self.preempted == self.preemptions {
            skip_steps(UNCONTESTED_STEPS);
            return running;
        }
        if self.depth == self.choices.len() {
            // Going on is tried first, so that a thread that spins meets the limit on steps at once.
            let others = ids().filter(|&id| Some(id) != running);
            self.choices.push(others.chain(running).collect());
        }
        let next = self.choices[self.depth].last().copied();
        assert!(ids().any(|id| Some(id) == next), "{REPEATABLE}");
        self.depth += 1;
        self.preempted += usize::from(running.is_some() && next != running);
        next
    }

    fn next_u64(&mut self) -> u64 {
        panic!("a race must draw no random numbers")
    }
}
