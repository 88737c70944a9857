//! The gauge against directory trees laid out as the kernel and container runtimes lay them out.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU32, Ordering};
use std::{env, fs, process};

use super::LinuxGauge;
use crate::memory::{MemoryGauge, MemoryUsage};

const MACHINE: MemoryUsage = MemoryUsage::new(400 * 1024, 1000 * 1024);
const NO_LIMIT: &str = "9223372036854771712\n";
const V2: &str = "30 23 0:26 / /cg rw,nosuid shared:4 master:1 - cgroup2 cgroup2 rw,nsdelegate\n";
const HYBRID: &str = "33 32 0:30 / /cpu rw - cgroup cgroup rw,cpu,cpuacct\n\
                      36 32 0:33 / /cg rw - cgroup cgroup rw,memory\n\
                      42 32 0:39 / /unified rw - cgroup2 cgroup2 rw\n";

struct Tree(PathBuf);

impl Tree {
    fn new(mountinfo: &str, memberships: &str) -> Self {
        static TREES: AtomicU32 = AtomicU32::new(0);
        let number = TREES.fetch_add(1, Ordering::Relaxed);
        let tree = Self(env::temp_dir().join(format!("cortado-{}-{number}", process::id())));
        let meminfo = "MemTotal:  1000 kB\nMemFree:  100 kB\nMemAvailable:  600 kB\n";
        tree.write("proc/meminfo", meminfo);
        tree.write("proc/self/mountinfo", mountinfo);
        tree.write("proc/self/cgroup", memberships);
        tree
    }

    fn write(&self, path: &str, contents: impl AsRef<[u8]>) {
        let path = self.0.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    fn v2(&self, directory: &str, used: u64, limit: &str) {
        self.write(&format!("{directory}/memory.current"), format!("{used}\n"));
        self.write(&format!("{directory}/memory.max"), format!("{limit}\n"));
        self.write(&format!("{directory}/memory.high"), "max\n");
    }

    fn v1(&self, directory: &str, used: u64, limit: &str) {
        let usage = format!("{directory}/memory.usage_in_bytes");
        self.write(&usage, format!("{used}\n"));
        self.write(&format!("{directory}/memory.limit_in_bytes"), limit);
    }

    fn gauge(&self) -> LinuxGauge {
        LinuxGauge::new(self.0.clone())
    }

    fn usage(&self) -> MemoryUsage {
        self.gauge().usage().unwrap()
    }
}

impl Drop for Tree {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}

#[test]
fn without_cgroups_the_machine_is_read() {
    let tree = Tree::new("", "");
    fs::remove_dir_all(tree.0.join("proc/self")).unwrap();
    assert_eq!(tree.usage(), MACHINE);
}

#[test]
fn an_old_kernels_available_memory_is_estimated() {
    let tree = Tree::new("", "");
    let meminfo = "MemTotal: 1000 kB\nMemFree: 100 kB\nCached: 800 kB\nActive(file): 200 kB\n\
                   Inactive(file): 250 kB\nSReclaimable: 50 kB\n";
    tree.write("proc/meminfo", meminfo);
    assert_eq!(tree.usage(), MACHINE);
}

#[test]
fn a_limit_that_cannot_be_reached_is_no_limit() {
    for limit in ["max", "2000000"] {
        let tree = Tree::new(V2, "0::/app\n");
        tree.v2("cg/app", 10, limit);
        assert_eq!(tree.usage(), MACHINE);
    }
    let tree = Tree::new(HYBRID, "4:memory:/app\n0::/\n");
    tree.v1("cg/app", 10, NO_LIMIT);
    assert_eq!(tree.usage(), MACHINE);
}

#[test]
fn v2_page_cache_is_not_pressure_but_shared_memory_is() {
    let tree = Tree::new(V2, "0::/app\n");
    tree.v2("cg/app", 990, "1000");
    let stat = "anon 200\nfile 750\nshmem 50\ninactive_file 400\nactive_file 300\n\
                slab_reclaimable 40\n";
    tree.write("cg/app/memory.stat", stat);
    assert_eq!(tree.usage(), MemoryUsage::new(250, 1000));
}

#[test]
fn v1_page_cache_is_not_pressure() {
    let tree = Tree::new(HYBRID, "5:cpu,cpuacct:/other\n4:memory:/app\n0::/\n");
    tree.v1("cg/app", 990, "1000\n");
    tree.v1("cg/other", 1, "2\n");
    let stat = "inactive_file 1\nactive_file 2\ntotal_cache 750\ntotal_inactive_file 400\n\
                total_active_file 300\n";
    tree.write("cg/app/memory.stat", stat);
    assert_eq!(tree.usage(), MemoryUsage::new(290, 1000));
}

#[test]
fn the_throttling_limit_counts() {
    let tree = Tree::new(V2, "0::/app\n");
    tree.v2("cg/app", 900, "1000");
    tree.write("cg/app/memory.high", "800\n");
    assert_eq!(tree.usage(), MemoryUsage::new(900, 800));
}

#[test]
fn the_ancestor_with_the_least_room_is_read() {
    let tree = Tree::new(V2, "0::/pods/pod:1/app\n");
    tree.v2("cg/pods", 4000, "5000");
    tree.v2("cg/pods/pod:1", 100, "max");
    tree.v2("cg/pods/pod:1/app", 100, "1000");
    assert_eq!(tree.usage(), MemoryUsage::new(100, 1000));
    tree.v2("cg/pods", 4900, "5000");
    assert_eq!(tree.usage(), MemoryUsage::new(4900, 5000));
}

#[test]
fn a_v1_ancestor_binds_unless_it_opts_out() {
    let tree = Tree::new(HYBRID, "4:memory:/jobs/app\n");
    tree.v1("cg/jobs", 700, "1000\n");
    tree.v1("cg/jobs/app", 100, NO_LIMIT);
    assert_eq!(tree.usage(), MemoryUsage::new(700, 1000));
    tree.write("cg/jobs/memory.use_hierarchy", "0\n");
    assert_eq!(tree.usage(), MACHINE);
}

#[test]
fn a_v1_ancestors_limit_is_set_against_the_ancestors_usage() {
    let tree = Tree::new(HYBRID, "4:memory:/pods/pod/app\n");
    for (directory, used, limit) in [
        ("cg/pods", 950, "1000\n"),
        ("cg/pods/pod", 300, NO_LIMIT),
        ("cg/pods/pod/app", 100, NO_LIMIT),
    ] {
        tree.v1(directory, used, limit);
        let stat = format!("{directory}/memory.stat");
        tree.write(&stat, "hierarchical_memory_limit 1000\n");
    }
    assert_eq!(tree.usage(), MemoryUsage::new(950, 1000));
}

#[test]
fn an_ancestor_mounted_from_outside_the_cgroup_namespace_binds() {
    let mount = |top| format!("36 32 0:33 {top} /cg ro - cgroup cgroup rw,memory\n");
    let limited = MemoryUsage::new(700, 1000);
    for (top, cgroup, expected) in [
        ("/..", "/", limited),
        ("/../..", "/app", limited),
        ("/../..", "/../other", limited),
        ("/..", "/../../other", MACHINE),
        ("/../other", "/", MACHINE),
    ] {
        let tree = Tree::new(&mount(top), &format!("4:memory:{cgroup}\n"));
        tree.v1("cg", 700, "1000\n");
        tree.v1("cg/app", 1, "2\n");
        assert_eq!(tree.usage(), expected, "{cgroup} under {top}");
        tree.write("cg/memory.use_hierarchy", "0\n");
        assert_eq!(tree.usage(), MACHINE);
    }
}

#[test]
fn a_container_with_a_cgroup_namespace_reads_its_mount_point() {
    let tree = Tree::new(V2, "0::/\n");
    tree.v2("cg", 100, "1000");
    assert_eq!(tree.usage(), MemoryUsage::new(100, 1000));
}

#[test]
fn a_container_that_sees_only_its_own_part_still_knows_the_limit_above() {
    let mount = "36 32 0:33 /docker/abc /cg ro - cgroup cgroup rw,memory\n";
    let tree = Tree::new(mount, "4:memory:/docker/abc\n");
    tree.v1("cg", 100, NO_LIMIT);
    tree.v1("cg/docker/abc", 1, "2\n");
    tree.write("cg/memory.stat", "hierarchical_memory_limit 1000\n");
    assert_eq!(tree.usage(), MemoryUsage::new(100, 1000));
}

#[test]
fn another_processs_cgroup_is_never_read() {
    let partial = "30 23 0:26 /docker/abc /cg rw - cgroup2 cgroup2 rw\n";
    for (mount, membership) in [(partial, "0::/docker/abcd\n"), (V2, "0::/../other\n")] {
        let tree = Tree::new(mount, membership);
        tree.v2("cg", 100, "1000");
        assert_eq!(tree.usage(), MACHINE);
    }
}

#[test]
fn odd_names_in_the_mount_table_are_understood() {
    let tree = Tree::new("", "0::/a\\x2db.scope\n");
    let mounts = b"20 1 8:1 / /caf\xe9 rw - ext4 /dev/sda rw\nnonsense\n\
                   30 23 0:26 /a\\134x2db.scope /my\\040cg rw - cgroup2 none rw\n";
    tree.write("proc/self/mountinfo", mounts);
    tree.v2("my cg", 100, "1000");
    assert_eq!(tree.usage(), MemoryUsage::new(100, 1000));
}

#[test]
fn a_move_to_another_cgroup_is_followed() {
    let tree = Tree::new(V2, "0::/first\n");
    tree.v2("cg/first", 1, "1000");
    tree.v2("cg/second", 2, "2000");
    let gauge = tree.gauge();
    assert_eq!(gauge.usage().unwrap(), MemoryUsage::new(1, 1000));
    tree.write("proc/self/cgroup", "0::/second\n");
    assert_eq!(gauge.usage().unwrap(), MemoryUsage::new(2, 2000));
}

#[test]
fn an_unreadable_figure_is_an_error_that_names_its_file() {
    let tree = Tree::new(V2, "0::/app\n");
    tree.v2("cg/app", 1, "plenty");
    let error = tree.gauge().usage().unwrap_err().to_string();
    assert!(error.contains("app/memory.max"), "{error}");

    fs::remove_file(tree.0.join("proc/meminfo")).unwrap();
    tree.v2("cg/app", 1, "1000");
    assert_eq!(tree.usage(), MemoryUsage::new(1, 1000));
    tree.v2("cg/app", 1, "max");
    let error = tree.gauge().usage().unwrap_err().to_string();
    assert!(error.contains("proc/meminfo"), "{error}");
}

#[cfg(target_os = "linux")]
#[test]
fn this_system_gives_a_reading() {
    let usage = crate::memory::system_gauge().unwrap().usage().unwrap();
    assert!(usage.used > 0 && usage.limit > 0, "{usage:?}");
}
