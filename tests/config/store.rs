//! A writer that records its calls, and can be held or made to fail.

use std::sync::{Arc, Mutex};

use cortado::{BoxError, Writer, async_trait};

use crate::support::{Gate, SourceDown};

/// A key, and its value or `None` for a deletion.
type Call = (u64, Option<u64>);

#[derive(Clone, Default)]
pub(crate) struct Store {
    calls: Arc<Mutex<Vec<Call>>>,
    pub(crate) gate: Gate,
}

impl Store {
    /// Every call for a key from this one up fails.
    pub(crate) const REFUSED: u64 = 100;

    pub(crate) fn open() -> Self {
        let store = Self::default();
        store.gate.open();
        store
    }

    pub(crate) fn calls(&self) -> Vec<Call> {
        self.calls.lock().unwrap().clone()
    }

    async fn call(&self, key: u64, value: Option<u64>) -> Result<(), BoxError> {
        self.gate.passed().await;
        self.calls.lock().unwrap().push((key, value));
        if key >= Self::REFUSED {
            return Err(SourceDown.into());
        }
        Ok(())
    }
}

#[async_trait]
impl Writer<u64, u64> for Store {
    async fn write(&self, key: &u64, value: &u64) -> Result<(), BoxError> {
        self.call(*key, Some(*value)).await
    }

    async fn delete(&self, key: &u64) -> Result<(), BoxError> {
        self.call(*key, None).await
    }
}
