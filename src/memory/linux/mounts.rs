//! Finds the directories of the process's cgroup and its ancestors.
//!
//! `/proc/self/cgroup` gives a path within a hierarchy, and `/proc/self/mountinfo` says which part
//! of that hierarchy is mounted where. A container often has only its own part.

use std::path::{Component, Path, PathBuf};

use super::cgroup::Version;

/// A mount of a hierarchy that may have the memory controller.
pub(super) struct Mount {
    pub(super) version: Version,
    /// The cgroup that appears at `point`.
    top: PathBuf,
    point: PathBuf,
}

pub(super) fn parse(root: &Path, mountinfo: &str) -> Vec<Mount> {
    let mount = |line: &str| {
        let (mount, file_system) = line.split_once(" - ")?;
        let mut file_system = file_system.split(' ');
        let version = match (file_system.next()?, file_system.nth(1)?) {
            ("cgroup2", _) => Version::V2,
            ("cgroup", options) if lists_memory(options) => Version::V1,
            _ => return None,
        };
        let mut paths = mount.split(' ').skip(3).map(unescape);
        Some(Mount {
            version,
            top: paths.next()?.into(),
            point: root.join(paths.next()?.trim_start_matches('/')),
        })
    };
    mountinfo.lines().filter_map(mount).collect()
}

impl Mount {
    /// The directory of the process's cgroup, then those of its ancestors, as far as this mount
    /// shows them. It is empty if the mount shows some other part of the hierarchy.
    pub(super) fn lineage(&self, memberships: &str) -> Vec<PathBuf> {
        let below = memberships
            .lines()
            .find_map(|line| self.cgroup_in(line))
            .and_then(|cgroup| cgroup.strip_prefix(&self.top).ok())
            // A cgroup outside the process's cgroup namespace has a path that climbs out of it.
            .filter(|below| below.components().all(|part| part != Component::ParentDir));
        let ancestors = below.into_iter().flat_map(Path::ancestors);
        ancestors.map(|path| self.point.join(path)).collect()
    }

    fn cgroup_in<'a>(&self, membership: &'a str) -> Option<&'a Path> {
        let (_, rest) = membership.split_once(':')?;
        let (controllers, path) = rest.split_once(':')?;
        let ours = match self.version {
            Version::V1 => lists_memory(controllers),
            Version::V2 => controllers.is_empty(),
        };
        ours.then(|| Path::new(path))
    }
}

fn lists_memory(list: &str) -> bool {
    list.split(',').any(|name| name == "memory")
}

/// The backslash goes last, so that what it uncovers is not taken for another escape.
fn unescape(path: &str) -> String {
    path.replace(r"\040", " ")
        .replace(r"\011", "\t")
        .replace(r"\012", "\n")
        .replace(r"\134", r"\")
}
