//! Makes the driver's system calls fail, from outside: a test traces a peer of its own with ptrace.
//!
//! The peer steers its tracer through a system call that does not exist. The driver's own calls are told from Mesa's
//! and the test's by their instruction pointer, since the library makes them inline.

use std::collections::HashMap;
use std::mem;
use std::ops::Range;

use fenceline_client::Display;
use libc::c_long;
use nix::errno::Errno;
use nix::sched::{CpuSet, sched_getcpu, sched_setaffinity};
use nix::sys::ptrace::{self, Options};
use nix::sys::signal::Signal;
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::{Pid, gettid};

use crate::{Channel, Peer, resources};

const REQUEST: c_long = 0xFE0;

/// The system calls that newer architectures left out. There they have numbers that no call has.
pub mod old_calls {
    #[cfg(target_arch = "x86_64")]
    pub use libc::{SYS_epoll_wait as EPOLL_WAIT, SYS_open as OPEN, SYS_poll as POLL};
    #[cfg(not(target_arch = "x86_64"))]
    pub use none::*;

    #[cfg(not(target_arch = "x86_64"))]
    mod none {
        pub const EPOLL_WAIT: libc::c_long = -2;
        pub const OPEN: libc::c_long = -3;
        pub const POLL: libc::c_long = -4;
    }
}

/// A system call that a thread of the peer is about to make.
#[derive(Clone, Copy, Debug)]
pub struct Call {
    pub thread: Pid,
    pub number: c_long,
    pub arguments: [u64; 6],
    /// Whether the instruction is inside the driver's library.
    pub by_driver: bool,
}

impl Call {
    /// The type and the number of an ioctl.
    pub fn ioctl(&self) -> Option<(u8, u8)> {
        (self.number == libc::SYS_ioctl).then_some(((self.arguments[1] >> 8) as u8, self.arguments[1] as u8))
    }
}

/// Decides, in the tracer, what becomes of each call.
pub trait Policy {
    /// The error with which the call is to fail, unmade.
    fn judge(&mut self, call: &Call) -> Option<Errno>;

    /// Answers the peer's [`ask`].
    fn answer(&mut self, question: [u64; 2]) -> u32;
}

/// In the peer: has this thread traced from now on, with the threads that it goes on to start.
pub fn start(tracer: &Channel) {
    // This loads the driver, and starts nothing.
    Display::surfaceless().unwrap();
    tracer.send(gettid().as_raw() as u64, &[]);
    tracer.receive_number();
}

/// In the peer: puts a question to the policy.
pub fn ask([first, second]: [u64; 2]) -> u32 {
    // SAFETY: the kernel has no call of this number.
    unsafe { libc::syscall(REQUEST, first, second) }.try_into().expect("this thread is traced")
}

/// Runs `entry`, which must call [`start`], as a peer. Returns once it has exited with success.
pub fn trace(entry: fn(Channel), policy: &mut impl Policy) {
    trace_peer(Peer::spawn(entry), policy);
}

/// As [`trace`], for a peer that has just been started.
pub fn trace_peer(peer: Peer, policy: &mut impl Policy) {
    let first = Pid::from_raw(peer.receive_number() as i32);
    let driver = resources::driver_code(peer.pid());
    let options = Options::PTRACE_O_TRACESYSGOOD | Options::PTRACE_O_TRACECLONE | Options::PTRACE_O_EXITKILL;
    ptrace::seize(first, options).unwrap();
    ptrace::interrupt(first).unwrap();
    // The two take turns, which is many times quicker on one CPU.
    let mut here = CpuSet::new();
    here.set(sched_getcpu().unwrap()).unwrap();
    [gettid(), first].into_iter().for_each(|thread| sched_setaffinity(thread, &here).unwrap());
    peer.send(0, &[]);

    let mut results = HashMap::new();
    loop {
        let (thread, signal) = match waitpid(None, Some(WaitPidFlag::__WALL)).unwrap() {
            WaitStatus::Exited(thread, 0) if thread == peer.pid() => break,
            end @ (WaitStatus::Exited(thread, _) | WaitStatus::Signaled(thread, ..)) if thread == peer.pid() => {
                panic!("the traced peer ended so: {end:?}")
            }
            WaitStatus::PtraceSyscall(thread) => {
                // This fails only if the thread has been killed meanwhile.
                let _ = stopped_at_call(thread, &driver, policy, &mut results);
                (thread, None)
            }
            WaitStatus::PtraceEvent(thread, ..) => (thread, None::<Signal>),
            WaitStatus::Stopped(thread, signal) => (thread, Some(signal)),
            _ => continue,
        };
        let _ = ptrace::syscall(thread, signal);
    }
    // It has been reaped, so its pid is no longer ours to kill.
    mem::forget(peer);
}

/// A thread stops on its way into a call, where the call is cancelled, and on its way out, where it gets its result.
fn stopped_at_call(
    thread: Pid,
    driver: &Range<u64>,
    policy: &mut impl Policy,
    results: &mut HashMap<Pid, c_long>,
) -> nix::Result<()> {
    if let Some(result) = results.remove(&thread) {
        return registers::set_result(thread, result);
    }
    // SAFETY: zero is a value of every field, and the kernel writes no more than the stated size.
    let (info, entry) = unsafe {
        let mut info: libc::ptrace_syscall_info = mem::zeroed();
        Errno::result(libc::ptrace(libc::PTRACE_GET_SYSCALL_INFO, thread.as_raw(), size_of_val(&info), &raw mut info))?;
        (info, info.u.entry)
    };
    if info.op != libc::PTRACE_SYSCALL_INFO_ENTRY {
        return Ok(());
    }
    if entry.nr as c_long == libc::SYS_prctl && entry.args[0] == libc::PR_SET_NAME as u64 {
        // Mesa's and OpenCL's threads name themselves, and are of no interest.
        if ptrace::read(thread, entry.args[1] as _)?.to_ne_bytes() != *b"fencelin" {
            return ptrace::detach(thread, None);
        }
    }
    let by_driver = driver.contains(&info.instruction_pointer);
    let call = Call { thread, number: entry.nr as c_long, arguments: entry.args, by_driver };
    let result = match call.number {
        REQUEST => Some(policy.answer([call.arguments[0], call.arguments[1]]).into()),
        _ => policy.judge(&call).map(|error| -(error as c_long)),
    };
    result.map_or(Ok(()), |result| {
        results.insert(thread, result);
        registers::cancel_call(thread)
    })
}

#[cfg(target_arch = "x86_64")]
mod registers {
    use super::*;

    pub fn cancel_call(thread: Pid) -> nix::Result<()> {
        ptrace::write_user(thread, mem::offset_of!(libc::user_regs_struct, orig_rax) as _, -1)
    }

    pub fn set_result(thread: Pid, result: c_long) -> nix::Result<()> {
        ptrace::write_user(thread, mem::offset_of!(libc::user_regs_struct, rax) as _, result)
    }
}

#[cfg(target_arch = "aarch64")]
mod registers {
    use super::*;

    const NT_ARM_SYSTEM_CALL: libc::c_int = 0x404;

    /// Writes the first register of a set.
    fn write<T>(thread: Pid, set: libc::c_int, mut value: T) -> nix::Result<()> {
        let mut vector = libc::iovec { iov_base: (&raw mut value).cast(), iov_len: size_of::<T>() };
        // SAFETY: the kernel reads no more than the stated length.
        let result = unsafe { libc::ptrace(libc::PTRACE_SETREGSET, thread.as_raw(), set as usize, &raw mut vector) };
        Errno::result(result).map(drop)
    }

    pub fn cancel_call(thread: Pid) -> nix::Result<()> {
        write(thread, NT_ARM_SYSTEM_CALL, -1_i32)
    }

    pub fn set_result(thread: Pid, result: c_long) -> nix::Result<()> {
        write(thread, libc::NT_PRSTATUS, result)
    }
}
