//! The built-in gauge, which reads `/proc` and the cgroup file system.
//!
//! Only the mounts are remembered. A process can be moved to another cgroup, and a limit can be
//! changed, so both are read afresh each time.

mod cgroup;
mod files;
mod mounts;
#[cfg(all(test, unix))]
mod tests;

use std::io;
use std::path::PathBuf;

use self::files::{field, malformed, read};
use self::mounts::Mount;
use super::{MemoryGauge, MemoryUsage};
use crate::error::BoxError;

pub(super) struct LinuxGauge {
    /// The root of the file system.
    root: PathBuf,
    mounts: Vec<Mount>,
}

impl LinuxGauge {
    pub(super) fn new(root: PathBuf) -> Self {
        let mountinfo = read(&root.join("proc/self/mountinfo")).unwrap_or_default();
        let mounts = mounts::parse(&root, &mountinfo);
        Self { root, mounts }
    }

    fn machine(&self) -> io::Result<MemoryUsage> {
        let path = self.root.join("proc/meminfo");
        let meminfo = read(&path)?;
        let bytes = |name| field(&meminfo, name).map(|kib| kib.saturating_mul(1024));
        // Old kernels and some sandboxes make no estimate of their own.
        let estimate = || {
            let reclaimable = ["Active(file):", "Inactive(file):", "SReclaimable:"];
            let reclaimable = reclaimable.into_iter().filter_map(bytes);
            Some(reclaimable.fold(bytes("MemFree:")?, u64::saturating_add))
        };
        let total = bytes("MemTotal:").ok_or_else(|| malformed(&path, "MemTotal"))?;
        let available = bytes("MemAvailable:")
            .or_else(estimate)
            .ok_or_else(|| malformed(&path, "MemAvailable"))?;
        Ok(MemoryUsage::new(total.saturating_sub(available), total))
    }

    /// A reading for each of the process's cgroups and their ancestors with a limit below `ceiling`.
    fn cgroups(&self, ceiling: u64) -> io::Result<Vec<MemoryUsage>> {
        let memberships = read(&self.root.join("proc/self/cgroup")).unwrap_or_default();
        let mut readings = Vec::new();
        for mount in &self.mounts {
            for (directory, is_ancestor) in &mount.lineage(&memberships) {
                if !is_ancestor || cgroup::binds_descendants(mount.version, directory) {
                    readings.extend(cgroup::usage(mount.version, directory, ceiling)?);
                }
            }
        }
        Ok(readings)
    }
}

impl MemoryGauge for LinuxGauge {
    fn usage(&self) -> Result<MemoryUsage, BoxError> {
        let machine = self.machine();
        // The machine runs out before a limit above its size is reached.
        let ceiling = machine.as_ref().map_or(cgroup::UNLIMITED, |all| all.limit);
        let room = |usage: &MemoryUsage| i128::from(usage.limit) - i128::from(usage.used);
        let tightest = self.cgroups(ceiling)?.into_iter().min_by_key(room);
        Ok(tightest.map_or(machine, Ok)?)
    }
}
