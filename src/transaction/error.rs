//! The error of a commit.

use std::fmt;

use crate::error::Error;

/// The steps of a [`Transaction`](crate::Transaction) that failed. Every other step was applied.
#[derive(Clone, Debug)]
pub struct CommitError {
    /// Never empty.
    pub(super) failures: Vec<(usize, Error)>,
    pub(super) steps: usize,
}

impl CommitError {
    /// Returns each failed step's position, counting from 0, with its error. There is at least one.
    ///
    /// ```
    /// # async fn save(changes: cortado::Transaction) {
    /// if let Err(failed) = changes.commit().await {
    ///     for (position, error) in failed.failures() {
    ///         eprintln!("step {position} failed: {error}");
    ///     }
    /// }
    /// # }
    /// ```
    pub fn failures(&self) -> impl ExactSizeIterator<Item = (usize, &Error)> {
        self.failures.iter().map(|(step, error)| (*step, error))
    }
}

impl fmt::Display for CommitError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (failed, steps) = (self.failures.len(), self.steps);
        write!(f, "{failed} of a transaction's {steps} steps failed")?;
        let mut first = self.failures().take(1);
        first.try_for_each(|(step, error)| write!(f, ", first at position {step}: {error}"))
    }
}

impl std::error::Error for CommitError {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&self.failures.first()?.1)
    }
}
