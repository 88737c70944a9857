//! Reads the limit and the usage of one cgroup.

use std::io;
use std::path::Path;

use super::files::{field, malformed, read, read_if_present};
use crate::memory::MemoryUsage;

/// Version 1 spells "no limit" as a number just under 2^63, which depends on the page size.
pub(super) const UNLIMITED: u64 = 1 << 62;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Version {
    V1,
    V2,
}

/// Where a version keeps each figure. All of them cover the cgroup's descendants.
struct Layout {
    limits: &'static [&'static str],
    usage: &'static str,
    /// Fields of `memory.stat`. The totals `file` and `cache` would not do: they include tmpfs and
    /// shared memory, which the kernel cannot drop.
    reclaimable: &'static [&'static str],
}

impl Version {
    fn layout(self) -> Layout {
        match self {
            Self::V1 => Layout {
                limits: &["memory.limit_in_bytes"],
                usage: "memory.usage_in_bytes",
                reclaimable: &["total_active_file", "total_inactive_file"],
            },
            Self::V2 => Layout {
                // Past `memory.high` the process is throttled, so it serves as a limit too.
                limits: &["memory.max", "memory.high"],
                usage: "memory.current",
                reclaimable: &["active_file", "inactive_file", "slab_reclaimable"],
            },
        }
    }
}

/// The reading of the cgroup in `directory`, if it has a limit below `ceiling`.
pub(super) fn usage(
    version: Version,
    directory: &Path,
    ceiling: u64,
) -> io::Result<Option<MemoryUsage>> {
    let layout = version.layout();
    let stat = read_if_present(&directory.join("memory.stat"))?.unwrap_or_default();
    // Version 1 reports here the limits of ancestors that a container cannot see.
    let mut limit = field(&stat, "hierarchical_memory_limit").unwrap_or(u64::MAX);
    for name in layout.limits {
        let path = directory.join(name);
        if let Some(text) = read_if_present(&path)?.filter(|text| text.trim() != "max") {
            limit = limit.min(bytes(&path, &text)?);
        }
    }
    if limit >= ceiling {
        return Ok(None);
    }
    let path = directory.join(layout.usage);
    let charged = bytes(&path, &read(&path)?)?;
    let reclaimable = layout.reclaimable.iter();
    let used = reclaimable
        .filter_map(|name| field(&stat, name))
        .fold(charged, u64::saturating_sub);
    Ok(Some(MemoryUsage::new(used, limit)))
}

/// Whether this cgroup's limit applies to those below it. Version 1 lets it opt out.
pub(super) fn binds_descendants(version: Version, directory: &Path) -> bool {
    version == Version::V2
        || !read(&directory.join("memory.use_hierarchy")).is_ok_and(|text| text.trim() == "0")
}

fn bytes(path: &Path, text: &str) -> io::Result<u64> {
    let number = text.trim().parse();
    number.map_err(|_| malformed(path, "a number of bytes"))
}
