//! What a load or a write waits for before it begins: room in the listener's queue, and for a load
//! a place under the concurrency limit. Whatever those queues themselves wait for is let through.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use super::Engine;
use super::limiter::{Priority, Ticket};
use crate::bounds::{Key, Value};
use crate::error::Error;
use crate::stats::StatsEvent;
use crate::waits::{Need, Node, Scope};

impl<K: Key, V: Value> Engine<K, V> {
    /// Whether an async write must wait for [`listener_room`](Self::listener_room).
    #[inline]
    pub(crate) fn must_wait_for_listener(&self) -> bool {
        self.is_congested() && !Scope::is_active()
    }

    #[inline]
    fn is_congested(&self) -> bool {
        self.store
            .outbox
            .as_ref()
            .is_some_and(|outbox| outbox.is_congested())
    }

    pub(crate) async fn listener_room(self: &Arc<Self>) {
        if let Some(outbox) = &self.store.outbox {
            outbox.room(|| self.upkeep.prod_listener(self)).await;
        }
    }

    /// Takes a job's turn in the limit, if there is one. It is taken before the job's task is
    /// spawned, so that a refusal is prompt and the order is that of the callers.
    pub(super) fn take_ticket(
        &self,
        priority: Priority,
        jobs_node: &Node,
    ) -> Result<Option<Ticket>, Error> {
        let Some(limiter) = &self.limiter else {
            return Ok(None);
        };
        let place = limiter.identity();
        let priority = if jobs_node.has_need(Need::Caller) {
            Priority::Caller
        } else {
            priority
        };
        limiter.enter(priority).map(Some).or_else(|refusal| {
            let nested = priority == Priority::Caller
                && Scope::current().is_some_and(|scope| scope.serves(&place));
            if nested || jobs_node.has_need(Need::Place(place)) {
                return Ok(None);
            }
            self.store.stats.record(StatsEvent::LoadRejected);
            Err(refusal)
        })
    }

    pub(super) fn must_wait_for_admission(&self) -> bool {
        self.limiter.is_some() || self.is_congested()
    }

    /// Waits until the job with this node may call its loader.
    pub(super) async fn admission(self: &Arc<Self>, node: &Node, ticket: &mut Option<Ticket>) {
        if self.is_congested() {
            // The listener may be waiting for a load that needs this place.
            ticket.iter_mut().for_each(Ticket::park);
            let mut room = pin!(self.listener_room());
            poll_fn(|cx| match node.poll_need(cx, Need::Callback) {
                true => Poll::Ready(()),
                false => room.as_mut().poll(cx),
            })
            .await;
            ticket.iter_mut().for_each(Ticket::unpark);
        }
        let Some((queued, limiter)) = ticket.as_mut().zip(self.limiter.as_ref()) else {
            return;
        };
        let mut edges = Vec::new();
        let placed = poll_fn(|cx| {
            if node.poll_need(cx, Need::Caller) {
                queued.hurry();
            }
            if queued.poll_place(cx).is_ready() {
                return Poll::Ready(true);
            }
            for blocked in node.needed_by().into_iter().skip(edges.len()) {
                match blocked.wait_for(&limiter.identity()) {
                    Ok(edge) => edges.push(edge),
                    // No place here may ever come free unless this load runs.
                    Err(_) => return Poll::Ready(false),
                }
            }
            Poll::Pending
        });
        if !placed.await {
            *ticket = None;
        }
    }
}
