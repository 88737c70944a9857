//! The tracing spans of loads.
//!
//! A loader call may begin long after its keys were missed, and in another task: when a batch is
//! sent, or a bulk call falls back on one call per key. So each load guard keeps its [`Cause`], and the
//! [`CallSpan`] is made from those. With no subscriber, each is a null pointer that cost one load
//! of tracing's global level.

use std::collections::HashSet;

use tracing::field::{Empty, debug};
use tracing::level_filters::LevelFilter;
use tracing::span::Entered;
use tracing::{Id, Span, dispatcher, info_span};

use crate::error::{Error, ErrorKind};
use crate::stats::LoadOutcome;

macro_rules! load_span {
    ($name:literal, $parent:expr, $cache:expr, $keys:expr) => {
        info_span!(
            target: "cortado",
            parent: $parent,
            $name,
            cache = $cache,
            keys = $keys,
            outcome = Empty,
            error = Empty,
        )
    };
}

/// The span from which a key's load was started.
#[derive(Default)]
pub(super) struct Cause(Option<Box<Held>>);

/// The span in which a loader call runs.
#[derive(Default)]
pub(super) struct CallSpan(Option<Box<Held>>);

struct Held {
    span: Span,
    /// The holder opened the span and has yet to record its outcome. Any other span is somebody
    /// else's, and may have fields of the same names.
    owed: bool,
}

/// Which method of the loader a call is for.
#[derive(Clone, Copy)]
pub(super) struct Method {
    pub(super) bulk: bool,
    pub(super) refresh: bool,
}

#[inline]
pub(super) fn is_tracing() -> bool {
    LevelFilter::current() != LevelFilter::OFF
}

impl Cause {
    /// The span of the caller who is asking.
    #[inline]
    pub(super) fn caller() -> Self {
        Self(is_tracing().then(Held::current).flatten())
    }

    /// The root of a new trace, for a refresh that nobody asked for. It is linked to the caller's
    /// span now, while that is certainly open, so that nothing need hold on to it.
    pub(super) fn background(cache: &str) -> Self {
        if !is_tracing() {
            return Self(None);
        }
        let span = load_span!("refresh", None::<Id>, cache, 1);
        span.follows_from(Span::current());
        Self(Held::new(span, true))
    }

    pub(super) fn enter(&self) -> Option<Entered<'_>> {
        self.0.as_ref().map(|held| held.span.enter())
    }

    pub(super) fn end_abandoned(&self) {
        self.0.iter().for_each(|held| held.record_as("abandoned"));
    }

    /// Records how the key's load ended, if the span is its own.
    #[inline]
    pub(super) fn end(&self, error: Option<&Error>) {
        if let Some(held) = &self.0 {
            held.record(error.map(Error::kind));
        }
    }
}

impl CallSpan {
    /// Opens a span below the first caller among `causes`, with links to all the others.
    pub(super) fn open(
        cache: &str,
        method: Method,
        causes: &mut dyn Iterator<Item = &Cause>,
    ) -> Self {
        let mut keys = 0_usize;
        let causes = causes.inspect(|_| keys += 1);
        let causes: Vec<&Held> = causes.filter_map(|cause| cause.0.as_deref()).collect();
        if let (false, [own @ Held { owed: true, .. }]) = (method.bulk, &causes[..]) {
            return Self(Held::new(own.span.clone(), false));
        }
        let caller = causes.iter().find(|cause| !cause.owed);
        let parent = caller.and_then(|caller| caller.span.id());
        let open = || match (method.bulk, method.refresh) {
            (false, false) => load_span!("load", parent.clone(), cache, keys),
            (false, true) => load_span!("refresh", parent.clone(), cache, keys),
            (true, false) => load_span!("load_all", parent.clone(), cache, keys),
            (true, true) => load_span!("refresh_all", parent.clone(), cache, keys),
        };
        // An id means something only to its own subscriber, which may not be this thread's.
        let lead = caller.or(causes.first()).map(|cause| &cause.span);
        let span = lead
            .and_then(|lead| lead.with_subscriber(|(_, own)| dispatcher::with_default(own, open)))
            .unwrap_or_else(open);
        if span.is_disabled() {
            // The cache's spans are filtered out, but the loader's still belong to the request.
            return Self(caller.and_then(|caller| Held::new(caller.span.clone(), false)));
        }
        let mut linked = HashSet::new();
        for id in causes.iter().map(|cause| cause.span.id()) {
            if id != parent && linked.insert(id.clone()) {
                span.follows_from(id);
            }
        }
        Self(Held::new(span, true))
    }

    #[inline]
    pub(super) fn enter(&self) -> Option<Entered<'_>> {
        self.0.as_ref().map(|held| held.span.enter())
    }

    /// Records how the call ended.
    #[inline]
    pub(super) fn end(&mut self, error: Option<&Error>) {
        if let Some(held) = self.0.take() {
            held.record(error.map(Error::kind));
        }
    }

    /// Records an end that was neither a success nor a failure.
    pub(super) fn end_as(&mut self, outcome: &'static str) {
        self.0.take().iter().for_each(|it| it.record_as(outcome));
    }
}

impl Drop for CallSpan {
    #[inline]
    fn drop(&mut self) {
        if let Some(held) = &self.0 {
            held.record(Some(ErrorKind::Shutdown));
        }
    }
}

impl Held {
    fn new(span: Span, owed: bool) -> Option<Box<Self>> {
        (!span.is_disabled()).then(|| Box::new(Self { span, owed }))
    }

    #[inline(never)]
    fn current() -> Option<Box<Self>> {
        Self::new(Span::current(), false)
    }

    fn record_as(&self, outcome: &'static str) {
        if self.owed {
            self.span.record("outcome", outcome);
        }
    }

    #[inline(never)]
    fn record(&self, error: Option<ErrorKind>) {
        if self.owed {
            self.span.record("outcome", LoadOutcome::of(error).label());
            self.span.record("error", error.map(debug));
        }
    }
}
