//! Tasks that call one function with Zipf-distributed keys, and check its answers.

use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand_distr::{Distribution, Zipf};

use crate::functions::{Functions, MAXIMUM};
use crate::source::{Numbers, Source, Strings, loads};
use crate::tasks::{self, BATCH, Callers, Job, Limit};

/// The calls of one task before it starts over.
const TRACE: usize = 1 << 19;

const WARM_UP: Limit = Limit::Time(Duration::from_millis(15));
const MEASURE: Limit = Limit::Time(Duration::from_millis(40));

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Call {
    ByNumber,
    ByText,
    Plain,
    ReadThrough,
}

pub(crate) struct Workload {
    call: Call,
    callers: Callers,
    /// For each task, the ids that it asks for.
    traces: Vec<Arc<[u64]>>,
    /// Each id's key, if the keys are text.
    texts: Arc<[String]>,
}

impl Workload {
    pub(crate) fn new(call: Call, tasks: usize) -> Self {
        // `concurrent_cached` divides its maximum among its shards, so keys that must all be held
        // leave it some room.
        let keys = match call {
            Call::ReadThrough => MAXIMUM * 10,
            _ => MAXIMUM * 9 / 10,
        };
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(keys);
        let ranks = Zipf::new(keys as f64, 0.99).expect("at least one key");
        let mut trace = || {
            (0..TRACE)
                .map(|_| ranks.sample(&mut rng) as u64 - 1)
                .collect()
        };
        let texts = (0..keys).take_while(|_| call == Call::ByText);
        Self {
            call,
            callers: [Callers::ONE_TASK, Callers::TWO_TASKS][tasks - 1],
            traces: (0..tasks).map(|_| trace()).collect(),
            texts: texts.map(Strings::key).collect(),
        }
    }

    /// Fills the function's cache with one pass over the traces. Each call of the result then takes a
    /// turn, and gives its millions of calls a second.
    pub(crate) fn prepare<F: Functions>(&self) -> Box<dyn FnMut() -> f64> {
        let caller = |trace: &Arc<[u64]>| Caller::<F> {
            call: self.call,
            trace: Arc::clone(trace),
            texts: Arc::clone(&self.texts),
            position: 0,
            functions: PhantomData,
        };
        let mut callers = self.traces.iter().map(caller).collect();
        let (runtime, may_miss) = (self.callers.runtime(), self.call == Call::ReadThrough);
        tasks::run(&runtime, &mut callers, Limit::OperationsEach(TRACE));
        Box::new(move || {
            let loads_before = loads();
            tasks::run(&runtime, &mut callers, WARM_UP);
            let speed = tasks::run(&runtime, &mut callers, MEASURE).millions_a_second();
            assert!(may_miss || loads() == loads_before, "a held key missed");
            speed
        })
    }
}

struct Caller<F> {
    call: Call,
    trace: Arc<[u64]>,
    texts: Arc<[String]>,
    position: usize,
    functions: PhantomData<fn() -> F>,
}

impl<F: Functions> Job for Caller<F> {
    async fn run_batch(&mut self) {
        for &id in &self.trace[self.position..][..BATCH] {
            let key = Numbers::key(id);
            let is_right = match self.call {
                Call::ByNumber => F::by_number(key).await == Numbers::value(&key),
                Call::ByText => F::by_text(&self.texts[id as usize]).await == key,
                Call::Plain => F::plain(key) == Numbers::value(&key),
                Call::ReadThrough => F::read_through(key).await == Numbers::value(&key),
            };
            assert!(is_right, "a wrong value");
        }
        self.position = (self.position + BATCH) % TRACE;
    }
}
