//! Shows the count of running work to an audit.

use super::{SeqCst, Work};

impl Work {
    pub(crate) fn count(&self) -> usize {
        self.running.load(SeqCst)
    }
}
