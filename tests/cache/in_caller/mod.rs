//! Loads that run in their caller.

mod blocking;
mod bulk;
mod refresh;
mod settings;
mod shapes;
mod takeover;

use std::future::{Ready, pending};
use std::panic::{AssertUnwindSafe, catch_unwind};

use tokio::sync::oneshot;
use tokio_test::task::Spawn;

/// The output of most loads here. The error tells whose load it came from.
type Tried = Result<u64, &'static str>;

/// The test's end of a caller's own load.
struct Own<R> {
    began: oneshot::Receiver<()>,
    reply: oneshot::Sender<Option<R>>,
}

/// A load that waits until the test ends it.
fn own<R>() -> (Own<R>, impl Future<Output = R>) {
    let ((begin, began), (reply, replied)) = (oneshot::channel(), oneshot::channel());
    let load = async move {
        let _ = begin.send(());
        match replied.await {
            Ok(Some(output)) => output,
            Ok(None) => panic!("scripted panic"),
            Err(_) => pending().await,
        }
    };
    (Own { began, reply }, load)
}

impl<R> Own<R> {
    fn has_begun(&self) -> bool {
        !self.began.is_empty()
    }

    #[track_caller]
    fn give(self, output: R) {
        assert!(self.has_begun(), "the load has not begun");
        assert!(self.reply.send(Some(output)).is_ok(), "it was dropped");
    }

    fn panic(self) {
        assert!(self.reply.send(None).is_ok(), "it was dropped");
    }
}

/// A load that must not be polled.
async fn unused<R>() -> R {
    panic!("a load ran that should not have")
}

fn gives(value: u64) -> Ready<Tried> {
    std::future::ready(Ok(value))
}

fn fails(error: &'static str) -> Ready<Tried> {
    std::future::ready(Err(error))
}

/// Expects a call to have been woken, and to wait again.
#[track_caller]
fn still_waits<F: Future>(call: &mut Spawn<F>) {
    assert!(call.is_woken(), "the call was not woken");
    assert!(call.poll().is_pending(), "expected the call to wait");
}

/// Expects a call to panic when it is next polled, and drops it.
#[track_caller]
fn panics<F: Future>(mut call: Spawn<F>) {
    assert!(catch_unwind(AssertUnwindSafe(move || drop(call.poll()))).is_err());
}
