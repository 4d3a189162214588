//! seccomp filters, which last as long as the threads that they are put on.

use std::mem::offset_of;

use libc::{BPF_ABS, BPF_ALU, BPF_AND, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, c_long, sock_filter};
use nix::errno::Errno;

/// A system call, with a test of some of the low 32 bits of one argument.
#[derive(Clone, Copy)]
pub struct Call {
    number: c_long,
    argument: usize,
    mask: u32,
    value: u32,
}

impl Call {
    pub const fn any(number: c_long) -> Self {
        Self { number, argument: 0, mask: 0, value: 0 }
    }

    pub const fn with_flag(number: c_long, argument: usize, flag: u32) -> Self {
        Self { number, argument, mask: flag, value: flag }
    }

    /// The ioctls whose requests have `value` in the bits of `mask`.
    pub const fn ioctl(mask: u32, value: u32) -> Self {
        Self { number: libc::SYS_ioctl, argument: 1, mask, value }
    }
}

#[derive(Clone, Copy)]
pub enum Verdict {
    Fail(Errno),
    Kill,
}

pub enum Scope {
    /// This thread, and those that it starts.
    Thread,
    Process,
}

/// Each call gets its verdict, and all others are allowed.
pub fn filter(scope: Scope, rules: impl IntoIterator<Item = (Call, Verdict)>) {
    let step = |code: u32, k| sock_filter { code: code as u16, jt: 0, jf: 0, k };
    let load = |offset: usize| step(BPF_LD | BPF_W | BPF_ABS, offset as u32);
    let skip_unless = |value, steps| sock_filter { jf: steps, ..step(BPF_JMP | BPF_JEQ | BPF_K, value) };
    let rule = |(call, verdict): (Call, Verdict)| {
        let action = match verdict {
            Verdict::Fail(errno) => libc::SECCOMP_RET_ERRNO | errno as u32,
            Verdict::Kill => libc::SECCOMP_RET_KILL_PROCESS,
        };
        [
            load(offset_of!(libc::seccomp_data, nr)),
            skip_unless(call.number as u32, 4),
            load(offset_of!(libc::seccomp_data, args) + call.argument * size_of::<u64>()),
            step(BPF_ALU | BPF_AND | BPF_K, call.mask),
            skip_unless(call.value, 1),
            step(BPF_RET | BPF_K, action),
        ]
    };
    let mut steps: Vec<_> = rules.into_iter().flat_map(rule).collect();
    steps.push(step(BPF_RET | BPF_K, libc::SECCOMP_RET_ALLOW));

    let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    let flags = match scope {
        Scope::Thread => 0,
        Scope::Process => libc::SECCOMP_FILTER_FLAG_TSYNC,
    };
    nix::sys::prctl::set_no_new_privs().unwrap();
    // SAFETY: the kernel copies the program, which has the stated length.
    let result = unsafe { libc::syscall(libc::SYS_seccomp, libc::SECCOMP_SET_MODE_FILTER, flags, &raw const program) };
    assert_eq!(Errno::result(result), Ok(0));
}
