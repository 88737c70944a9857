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
    /// The directory of the process's cgroup and those of its ancestors, as far as this mount shows
    /// them, each with whether it is an ancestor. It is empty if the mount shows some other part of
    /// the hierarchy.
    pub(super) fn lineage(&self, memberships: &str) -> Vec<(PathBuf, bool)> {
        let Some(cgroup) = memberships.lines().find_map(|line| self.cgroup_in(line)) else {
            return Vec::new();
        };
        // Paths start at the root of the process's cgroup namespace, and climb to what is outside
        // it. A mount made outside may so show an ancestor, but not the names of those in between.
        let only_climbs = self.top.components().count() == 1 + climbs(&self.top);
        if only_climbs && climbs(&self.top) > climbs(cgroup) {
            return vec![(self.point.clone(), true)];
        }
        let below = cgroup.strip_prefix(&self.top).ok();
        let below = below.filter(|below| climbs(below) == 0);
        let paths = below.into_iter().flat_map(Path::ancestors).enumerate();
        (paths.map(|(height, path)| (self.point.join(path), height > 0))).collect()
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

fn climbs(path: &Path) -> usize {
    let parts = path.components();
    parts.filter(|&part| part == Component::ParentDir).count()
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
