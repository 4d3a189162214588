//! The tracer's side: which errors each of the driver's calls can really give, and whose turn it is.

use std::collections::BTreeMap;
use std::fs;

use fenceline_tests::tracer::old_calls::{EPOLL_WAIT, OPEN, POLL};
use fenceline_tests::tracer::{self, Call, Policy};
use nix::errno::Errno::{self, *};

const ARM: u64 = 0;
const FIRED: u64 = 1;
const DISARM: u64 = 2;
const SPARE_THREADS: u64 = 3;

/// Which failures count.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    /// Every passing error of every call.
    All,
    /// One error of each call that makes an fd, a thread, a mapping or a syncobj.
    Creation,
    /// The device is unplugged at each of its ioctls. It does not come back, so all later ones fail too.
    Loss,
}

/// Numbers the possible failures from now on, and makes the one numbered `turn` happen.
pub fn arm(scope: Scope, turn: u32) {
    tracer::ask([ARM, u64::from(turn) << 2 | scope as u64]);
}

/// The error that has been injected since [`arm`].
pub fn injected() -> Option<Errno> {
    errno(tracer::ask([FIRED, 0]))
}

/// As [`injected`], and lets all further calls be.
pub fn disarm() -> Option<Errno> {
    errno(tracer::ask([DISARM, 0]))
}

/// Runs a call in which Mesa starts threads, which cannot be told from the driver's.
pub fn sparing_threads<T>(call: impl FnOnce() -> T) -> T {
    tracer::ask([SPARE_THREADS, 1]);
    let result = call();
    tracer::ask([SPARE_THREADS, 0]);
    result
}

fn errno(code: u32) -> Option<Errno> {
    (code != 0).then(|| Errno::from_raw(code as i32))
}

/// What a call can fail with. Those that make something start with the error for having run out of it.
fn errors_of(call: &Call, threads: bool) -> (&'static [Errno], Scope) {
    use Scope::*;
    let [_, second, _, fourth, fifth, _] = call.arguments;
    let (operation, flags) = (second as i32, fourth as i32);
    let is_shared_page = || {
        fs::read_link(format!("/proc/{}/fd/{}", call.thread, fifth as i32))
            .is_ok_and(|file| file.to_string_lossy().starts_with("/memfd:fenceline"))
    };
    match (call.number, call.ioctl()) {
        // These two go through the C library.
        (libc::SYS_clone | libc::SYS_clone3, _) if threads => (&[EAGAIN], Creation),
        (libc::SYS_mmap, _) if flags & libc::MAP_SHARED != 0 && is_shared_page() => (&[ENOMEM], Creation),
        _ if !call.by_driver => (&[], All),

        // SYNCOBJ_DESTROY, GEM_CLOSE, VGEM_FENCE_SIGNAL, SW_SYNC_IOC_INC and FILE_INFO neither allocate nor sleep.
        (_, Some((b'd', 0xC0 | 0x09 | 0x42) | (b'W', 1) | (b'>', 4))) => (&[], All),
        // SYNCOBJ_CREATE and SYNCOBJ_HANDLE_TO_FD.
        (_, Some((b'd', 0xBF))) => (&[ENOMEM, EINTR], Creation),
        (_, Some((b'd', 0xC1))) => (&[EMFILE, ENOMEM, EINTR], Creation),
        (_, Some((b'd', _))) => (&[ENOMEM, EINTR], All),
        // The ioctls of sw_sync, sync_file, dma-buf and udmabuf that are left each make an fd.
        (_, Some(_)) => (&[EMFILE, ENOMEM, EINTR], Creation),

        (OPEN | libc::SYS_openat, _) => (&[EMFILE, ENOMEM, EINTR, ENODEV], Creation),
        (libc::SYS_eventfd2 | libc::SYS_epoll_create1 | libc::SYS_memfd_create | libc::SYS_timerfd_create, _) => {
            (&[EMFILE, ENOMEM], Creation)
        }
        (libc::SYS_fcntl, _) if operation == libc::F_DUPFD_CLOEXEC => (&[EMFILE], Creation),
        (libc::SYS_epoll_ctl, _) if operation == libc::EPOLL_CTL_ADD => (&[ENOMEM], Creation),
        (POLL | libc::SYS_ppoll, _) => (&[ENOMEM, EINTR], All),
        (libc::SYS_ftruncate | libc::SYS_pwrite64, _) => (&[ENOMEM, EINTR], All),
        (EPOLL_WAIT | libc::SYS_epoll_pwait | libc::SYS_epoll_pwait2, _) => (&[EINTR], All),
        (libc::SYS_futex, _)
            if matches!(operation & libc::FUTEX_CMD_MASK, libc::FUTEX_WAIT | libc::FUTEX_WAIT_BITSET) =>
        {
            (&[EINTR], All)
        }
        _ => (&[], All),
    }
}

#[derive(Default)]
pub struct Injector {
    /// How many failures to pass over.
    armed: Option<(Scope, usize)>,
    injected: Option<Errno>,
    spares_threads: bool,
    /// How often each call has been failed.
    pub tally: BTreeMap<String, usize>,
}

impl Policy for Injector {
    fn judge(&mut self, call: &Call) -> Option<Errno> {
        let (scope, countdown) = self.armed.as_mut()?;
        let errors = match (errors_of(call, !self.spares_threads), *scope) {
            ((errors, _), Scope::All) => errors,
            (([_, ..], _), Scope::Loss) if matches!(call.ioctl(), Some((b'd', _))) => &[ENODEV],
            ((errors, Scope::Creation), Scope::Creation) => &errors[..1],
            _ => &[],
        };
        let Some(&error) = errors.get(*countdown) else {
            *countdown -= errors.len();
            return None;
        };
        if self.injected.is_some() {
            return self.injected;
        }
        let name = match call.ioctl() {
            Some((kind, number)) => format!("ioctl {} {number:#04x}", kind as char),
            None => format!("system call {}", call.number),
        };
        eprintln!("{name} fails with {error:?}");
        *self.tally.entry(name).or_default() += 1;
        (self.armed, self.injected) = ((*scope == Scope::Loss).then_some((Scope::Loss, 0)), Some(error));
        self.injected
    }

    fn answer(&mut self, [question, detail]: [u64; 2]) -> u32 {
        match question {
            ARM => {
                let scope = [Scope::All, Scope::Creation, Scope::Loss][detail as usize & 3];
                (self.armed, self.injected) = (Some((scope, (detail >> 2) as usize)), None);
            }
            DISARM => self.armed = None,
            SPARE_THREADS => self.spares_threads = detail != 0,
            _ => (),
        }
        self.injected.map_or(0, |error| error as u32)
    }
}
