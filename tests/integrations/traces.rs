//! Keeps the spans and events of the test's own thread.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::{Arc, Mutex};

use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::DefaultGuard;
use tracing::{Dispatch, Event, Metadata, Subscriber};
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::registry::LookupSpan;

use crate::support::Logs;

/// A span or an event. Others are referred to by name.
#[derive(Clone, Debug, Default)]
pub(crate) struct Seen {
    pub(crate) name: &'static str,
    pub(crate) parent: Option<&'static str>,
    pub(crate) links: Vec<&'static str>,
    pub(crate) closed: bool,
    fields: BTreeMap<&'static str, String>,
}

impl Seen {
    /// Its fields as `name=value`, in alphabetical order.
    pub(crate) fn fields(&self) -> String {
        let fields = self
            .fields
            .iter()
            .map(|(name, value)| format!("{name}={value}"));
        fields.collect::<Vec<_>>().join(" ")
    }

    fn visitor(&mut self) -> impl FnMut(&Field, &dyn Debug) {
        |field, value| {
            self.fields
                .insert(field.name(), format!("{value:?}").replace('"', ""));
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Traces(Arc<Mutex<Vec<Seen>>>);

impl Traces {
    pub(crate) fn capture() -> (Self, DefaultGuard) {
        let (traces, subscriber) = Self::subscriber(|_| true);
        (traces, tracing::dispatcher::set_default(&subscriber))
    }

    pub(crate) fn subscriber(wanted: fn(&Metadata<'_>) -> bool) -> (Self, Dispatch) {
        // With a global subscriber too, no other thread can mark a call site as never wanted.
        Logs::capture();
        let traces = Self::default();
        let subscriber = tracing_subscriber::registry().with(traces.clone());
        (traces, Dispatch::new(subscriber.with(filter_fn(wanted))))
    }

    pub(crate) fn all(&self) -> Vec<Seen> {
        self.0.lock().unwrap().clone()
    }

    pub(crate) fn named(&self, name: &str) -> Vec<Seen> {
        self.all()
            .into_iter()
            .filter(|seen| seen.name == name)
            .collect()
    }

    #[track_caller]
    pub(crate) fn only(&self, name: &str) -> Seen {
        let [only] = self.named(name).try_into().expect(name);
        only
    }

    fn edit<S>(&self, id: &Id, context: &Context<'_, S>, change: impl FnOnce(&mut Seen))
    where
        S: Subscriber + for<'a> LookupSpan<'a>,
    {
        let index = *context
            .span(id)
            .unwrap()
            .extensions()
            .get::<usize>()
            .unwrap();
        change(&mut self.0.lock().unwrap()[index]);
    }
}

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Traces {
    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        let span = context.span(id).unwrap();
        let mut seen = Seen {
            name: span.name(),
            parent: span.parent().map(|parent| parent.name()),
            ..Seen::default()
        };
        attributes.record(&mut seen.visitor());
        let mut all = self.0.lock().unwrap();
        span.extensions_mut().insert(all.len());
        all.push(seen);
    }

    fn on_record(&self, id: &Id, values: &Record<'_>, context: Context<'_, S>) {
        self.edit(id, &context, |seen| values.record(&mut seen.visitor()));
    }

    fn on_follows_from(&self, id: &Id, cause: &Id, context: Context<'_, S>) {
        let cause = context.span(cause).expect("a link to a closed span").name();
        self.edit(id, &context, |seen| seen.links.push(cause));
    }

    fn on_close(&self, id: Id, context: Context<'_, S>) {
        self.edit(&id, &context, |seen| seen.closed = true);
    }

    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        self.0.lock().unwrap().push(Seen {
            name: "event",
            parent: context.event_span(event).map(|span| span.name()),
            ..Seen::default()
        });
    }
}
