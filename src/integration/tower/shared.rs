//! One instance of a service, which many callers use within tower's rules for `poll_ready`.
//!
//! A pending `poll_ready` may have queued the instance for a place in a limit that other clients
//! share. The instance keeps that place until it is called or dropped, and it cannot be dropped,
//! since there is no other. So a caller that gives up leaves a task to finish its wait, make its call
//! and drop the response. A later caller takes the wait over from that task, and uses the place.

use std::future::poll_fn;
use std::mem;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, ready};

use parking_lot::{Mutex, MutexGuard};
use tokio::runtime::Handle;
use tokio::sync::oneshot;
use tower_service::Service;

use crate::error::{BoxError, Error};

#[derive(Debug)]
pub(super) struct SharedService<S> {
    /// A service wakes only the last task that polled it, so callers wait one at a time.
    queue: tokio::sync::Mutex<()>,
    /// Shared by the caller at the head of the queue, and the task of a caller that gave up.
    state: Arc<Mutex<State<S>>>,
}

#[derive(Debug)]
struct State<S> {
    /// The service, until an error from `poll_ready` replaces it for good.
    service: Result<S, Error>,
    /// Dropping it ends the task of the caller that gave up.
    abandoned: Option<oneshot::Receiver<()>>,
}

impl<S> SharedService<S> {
    pub(super) fn new(service: S) -> Self {
        let state = State {
            service: Ok(service),
            abandoned: None,
        };
        Self {
            queue: tokio::sync::Mutex::new(()),
            state: Arc::new(Mutex::new(state)),
        }
    }

    /// Waits until the service is ready, and calls it. It is cancel-safe.
    pub(super) async fn dispatch<R>(&self, request: R) -> Result<S::Future, Error>
    where
        S: Service<R, Error: Into<BoxError>> + Send + 'static,
        R: Send + 'static,
    {
        let _head = self.queue.lock().await;
        self.state.lock().abandoned = None;
        let mut wait = Wait {
            state: &self.state,
            request: Some(request),
        };
        poll_fn(|cx| poll_call(wait.state.lock(), cx, &mut wait.request)).await
    }
}

/// Calls the service if it is ready. The request is left in place only if it is still to be sent.
fn poll_call<S, R>(
    mut state: MutexGuard<'_, State<S>>,
    cx: &mut Context<'_>,
    request: &mut Option<R>,
) -> Poll<Result<S::Future, Error>>
where
    S: Service<R, Error: Into<BoxError>>,
{
    let Some(taken) = request.take() else {
        return Poll::Pending;
    };
    let service = state.service.as_mut().map_err(|error| error.clone())?;
    match service.poll_ready(cx) {
        Poll::Ready(Ok(())) => Poll::Ready(Ok(service.call(taken))),
        Poll::Ready(Err(error)) => {
            let error = Error::from_loader(error.into());
            let failed = mem::replace(&mut state.service, Err(error.clone()));
            drop((state, failed));
            Poll::Ready(Err(error))
        }
        Poll::Pending => {
            *request = Some(taken);
            Poll::Pending
        }
    }
}

/// A caller's wait for readiness. If it is dropped with its request unsent, a task carries it on.
struct Wait<'a, S, R>
where
    S: Service<R, Error: Into<BoxError>> + Send + 'static,
    R: Send + 'static,
{
    state: &'a Arc<Mutex<State<S>>>,
    request: Option<R>,
}

impl<S, R> Drop for Wait<'_, S, R>
where
    S: Service<R, Error: Into<BoxError>> + Send + 'static,
    R: Send + 'static,
{
    fn drop(&mut self) {
        let Some(request) = self.request.take() else {
            return;
        };
        if let Ok(runtime) = Handle::try_current() {
            let (wanted, abandoned) = oneshot::channel();
            self.state.lock().abandoned = Some(abandoned);
            runtime.spawn(give_back(Arc::downgrade(self.state), request, wanted));
        }
    }
}

/// Uses up what the service reserves, unless `wanted` closes first: a caller has taken over, or the
/// service is gone.
async fn give_back<S, R>(state: Weak<Mutex<State<S>>>, request: R, mut wanted: oneshot::Sender<()>)
where
    S: Service<R, Error: Into<BoxError>>,
{
    let mut request = Some(request);
    poll_fn(|cx| {
        let Some(state) = state.upgrade() else {
            return Poll::Ready(());
        };
        // A caller takes over under this lock, so the service is never polled for both.
        let state = state.lock();
        if wanted.poll_closed(cx).is_pending() {
            drop(ready!(poll_call(state, cx, &mut request)));
        }
        Poll::Ready(())
    })
    .await;
}
