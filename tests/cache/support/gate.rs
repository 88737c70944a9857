//! A place where tasks wait until the test lets them through.

use tokio::sync::watch;

/// Starts closed. Clones are the same gate.
#[derive(Clone, Default)]
pub(crate) struct Gate(watch::Sender<bool>);

impl Gate {
    pub(crate) fn open(&self) {
        self.0.send_replace(true);
    }

    pub(crate) fn close(&self) {
        self.0.send_replace(false);
    }

    /// Finishes once the gate is open. It borrows nothing, so a load can take it along.
    pub(crate) fn passed(&self) -> impl Future<Output = ()> + Send + use<> {
        let gate = self.0.clone();
        async move {
            gate.subscribe().wait_for(|open| *open).await.unwrap();
        }
    }
}
