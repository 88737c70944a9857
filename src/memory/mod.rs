//! Readings of memory pressure, for soft values.

mod linux;

use std::sync::Arc;

use crate::config::ConfigError;
use crate::error::BoxError;

/// Tells a cache with soft values how full memory is.
///
/// On Linux there is a built-in gauge. It reads the process's cgroup (v2 or v1), or whichever of
/// its ancestors has the least room left. If none has a limit, it reads the machine. Page cache
/// that the kernel can reclaim does not count as used. A container may be unable to see an ancestor.
/// Version 1 still tells of its limit, which is then set against the usage that can be seen.
///
/// Write your own for another system, or to keep within a budget of your own:
///
/// ```
/// use std::sync::atomic::{AtomicU64, Ordering};
///
/// use cortado::{BoxError, MemoryGauge, MemoryUsage};
///
/// struct Budget {
///     allocated: &'static AtomicU64,
/// }
///
/// impl MemoryGauge for Budget {
///     fn usage(&self) -> Result<MemoryUsage, BoxError> {
///         Ok(MemoryUsage::new(self.allocated.load(Ordering::Relaxed), 512 << 20))
///     }
/// }
/// ```
pub trait MemoryGauge: Send + Sync + 'static {
    /// Takes a reading. It is called from a task, so it should be quick.
    ///
    /// # Errors
    ///
    /// If no reading can be taken.
    fn usage(&self) -> Result<MemoryUsage, BoxError>;
}

impl<G: MemoryGauge + ?Sized> MemoryGauge for Arc<G> {
    fn usage(&self) -> Result<MemoryUsage, BoxError> {
        (**self).usage()
    }
}

/// One reading of a [`MemoryGauge`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MemoryUsage {
    /// The bytes in use. It may be above the limit.
    pub used: u64,
    /// The bytes that may be used.
    pub limit: u64,
}

impl MemoryUsage {
    /// Returns a reading of `used` bytes out of `limit`.
    pub const fn new(used: u64, limit: u64) -> Self {
        Self { used, limit }
    }
}

/// The built-in gauge. It has given one reading, so a system that hides its figures fails at build.
pub(crate) fn system_gauge() -> Result<Arc<dyn MemoryGauge>, ConfigError> {
    let refuse = |cause: &str| {
        ConfigError::new(format!(
            "soft_values needs a memory gauge, and {cause}: pass your own to Builder::memory_gauge"
        ))
    };
    if !cfg!(any(target_os = "linux", target_os = "android")) {
        return Err(refuse("the built-in one is for Linux only"));
    }
    let gauge = linux::LinuxGauge::new("/".into());
    match gauge.usage() {
        Ok(_) => Ok(Arc::new(gauge)),
        Err(error) => Err(refuse(&format!("the built-in one failed ({error})"))),
    }
}
