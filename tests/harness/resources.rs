//! Counts and limits of what this process holds.

use std::fs::{self, File};
use std::ops::Range;
use std::os::fd::RawFd;

use nix::sched::{CpuSet, sched_getcpu, sched_setaffinity};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::unistd::Pid;

use crate::paths;

fn numbered_entries(directory: &str) -> Vec<i32> {
    let entries = fs::read_dir(directory).unwrap().flatten();
    let mut numbers: Vec<_> = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
    numbers.sort_unstable();
    numbers
}

/// The open fds, in order.
pub fn fds() -> Vec<RawFd> {
    numbered_entries("/proc/self/fd").into_iter().filter(|&fd| is_open(fd)).collect()
}

pub fn fd_count() -> usize {
    fds().len()
}

fn fd_flags(fd: RawFd) -> i32 {
    // SAFETY: F_GETFD takes any number, and changes nothing.
    unsafe { libc::fcntl(fd, libc::F_GETFD) }
}

pub fn is_open(fd: RawFd) -> bool {
    fd_flags(fd) != -1
}

pub fn is_close_on_exec(fd: RawFd) -> bool {
    fd_flags(fd) == libc::FD_CLOEXEC
}

/// The id and name of each thread.
pub fn threads() -> Vec<(Pid, String)> {
    let named = |id| {
        let name = fs::read_to_string(format!("/proc/self/task/{id}/comm")).ok()?;
        Some((Pid::from_raw(id), name.trim_end().to_owned()))
    };
    numbered_entries("/proc/self/task").into_iter().filter_map(named).collect()
}

/// The threads that Fenceline started.
pub fn driver_threads() -> Vec<(Pid, String)> {
    threads().into_iter().filter(|(_, name)| name.starts_with("fenceline-")).collect()
}

/// The addresses of the driver's machine code.
pub(crate) fn driver_code(process: Pid) -> Range<u64> {
    let (maps, library) = (fs::read_to_string(format!("/proc/{process}/maps")).unwrap(), paths::library());
    let name = library.canonicalize().unwrap().file_name().unwrap().to_string_lossy().into_owned();
    let line = maps.lines().find(|line| line.contains(" r-xp ") && line.contains(&name)).expect("the driver is loaded");
    let mut bounds = line.split(['-', ' ']).map(|bound| u64::from_str_radix(bound, 16).unwrap());
    bounds.next().unwrap()..bounds.next().unwrap()
}

fn status_field(thread: Pid, name: &str) -> u64 {
    let status = fs::read_to_string(format!("/proc/{thread}/status")).unwrap();
    let value = status.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':')).unwrap();
    value.split_whitespace().next().unwrap().parse().unwrap()
}

/// How often a thread has gone to sleep.
pub fn sleeps(thread: Pid) -> u64 {
    status_field(thread, "voluntary_ctxt_switches")
}

pub fn resident_bytes() -> usize {
    status_field(Pid::this(), "VmRSS") as usize * 1024
}

/// The bytes that `malloc` has handed out and not got back, on all threads.
pub fn heap_bytes() -> usize {
    // SAFETY: it takes no arguments.
    let heap = unsafe { libc::mallinfo2() };
    heap.uordblks + heap.hblkhd
}

/// Keeps this thread, and those that it starts, on its present CPU. Taking turns is far quicker there than between two
/// emulated CPUs.
pub fn stay_on_one_cpu() {
    let mut cpus = CpuSet::new();
    cpus.set(sched_getcpu().unwrap()).unwrap();
    sched_setaffinity(Pid::from_raw(0), &cpus).unwrap();
}

/// A lower limit on fds, lifted on drop.
pub struct FdLimit {
    before: (u64, u64),
    filler: Vec<File>,
}

impl FdLimit {
    pub fn new(limit: u64) -> Self {
        let before = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
        setrlimit(Resource::RLIMIT_NOFILE, limit, before.1).unwrap();
        Self { before, filler: Vec::new() }
    }

    fn filled(limit: u64) -> Self {
        let mut limit = Self::new(limit);
        limit.filler.extend(std::iter::from_fn(|| File::open("/dev/null").ok()));
        limit
    }

    /// Leaves no room for another fd, even if a thread of Mesa's or the driver's closes one meanwhile.
    pub fn full() -> Self {
        // The standard streams and the channel to the runner, which stay open.
        Self::filled(4)
    }

    /// Leaves room for so many more fds.
    pub fn with_room(count: usize) -> Self {
        let mut limit = Self::filled(fds().pop().unwrap() as u64 + 16);
        limit.filler.truncate(limit.filler.len() - count);
        limit
    }
}

impl Drop for FdLimit {
    fn drop(&mut self) {
        setrlimit(Resource::RLIMIT_NOFILE, self.before.0, self.before.1).unwrap();
    }
}
