//! How much memory this process may use, and giving some back.

use std::fs::read_to_string;
use std::path::Path;

/// The bytes that are taken to be free where the system does not say.
const DEFAULT_AVAILABLE: usize = 8 << 30;

/// Bytes that are free on the machine and allowed by the process's control groups and by `ulimit`.
pub fn available_memory() -> usize {
    let machine = read_to_string("/proc/meminfo").unwrap_or_default();
    let free = number_after("MemAvailable:", &machine).map(|kibibytes| kibibytes.saturating_mul(1024));
    group_limits().into_iter().chain(left_by_ulimit()).fold(free.unwrap_or(DEFAULT_AVAILABLE), usize::min)
}

/// What the limits on addresses and on data leave, of those that are set.
fn left_by_ulimit() -> Vec<usize> {
    let [limits, status] =
        ["limits", "status"].map(|name| read_to_string(format!("/proc/self/{name}")).unwrap_or_default());
    let left = |(limit, usage)| {
        let used = number_after(usage, &status)? * 1024;
        Some(number_after(limit, &limits)?.saturating_sub(used))
    };
    [("Max address space", "VmSize:"), ("Max data size", "VmData:")].into_iter().filter_map(left).collect()
}

/// The first number in the row of `table` that starts with `name`.
fn number_after(name: &str, table: &str) -> Option<usize> {
    table.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse().ok()
}

/// The bytes that this account may still write in `folder`, if the system tells.
#[allow(unused_variables)]
pub fn free_disk(folder: &Path) -> Option<usize> {
    #[cfg(target_os = "linux")]
    if let Ok(disk) = rustix::fs::statvfs(folder) {
        // Some file systems state no size.
        return (disk.f_blocks > 0).then(|| disk.f_bavail.saturating_mul(disk.f_frsize) as usize);
    }
    None
}

/// Returns the heap's free pages to the system. glibc keeps them otherwise, though no [`super::Buffer`] can use
/// them. It walks the caller's whole heap, so it does nothing after a stage that handled few `items`.
#[allow(unsafe_code, unused_variables)]
pub fn release_freed(items: usize) {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    if items >= 1 << 19 {
        // SAFETY: that is the function's signature. It takes the heap's locks, and touches only what is free.
        unsafe extern "C" {
            safe fn malloc_trim(kept: usize) -> std::ffi::c_int;
        }
        malloc_trim(0);
    }
}

/// The limit of each control group that holds the process, in version 1 or 2 of their interface.
fn group_limits() -> Vec<usize> {
    let mut limits = Vec::new();
    for line in read_to_string("/proc/self/cgroup").unwrap_or_default().lines() {
        let (root, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("/sys/fs/cgroup", "memory.max", group),
            [_, "memory", group] => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
            _ => continue,
        };
        limits.extend(Path::new(group.trim_start_matches('/')).ancestors().filter_map(|folder| {
            read_to_string(Path::new(root).join(folder).join(file)).ok()?.trim().parse::<usize>().ok()
        }));
    }
    limits
}
