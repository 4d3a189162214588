//! Threads that keep out of the application's way.

#![allow(unsafe_code)]

use std::mem::MaybeUninit;
#[cfg(not(all(test, loom)))]
pub use std::thread::{Builder, JoinHandle};

#[cfg(all(test, loom))]
pub use loom::thread::{Builder, JoinHandle};

use rustix::io::Errno;

use super::fault::Result;

/// Starts a thread that takes none of the application's signals.
pub(super) fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>> {
    let mut blocked = MaybeUninit::uninit();
    let mut before = MaybeUninit::uninit();
    // The thread inherits the mask, so it has no moment without it. Faults stay open for the crash handlers.
    // SAFETY: `sigfillset` initialises `blocked` before any other use, and `pthread_sigmask` initialises `before`.
    unsafe {
        libc::sigfillset(blocked.as_mut_ptr());
        for fault in [libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE, libc::SIGILL, libc::SIGSYS, libc::SIGTRAP] {
            libc::sigdelset(blocked.as_mut_ptr(), fault);
        }
        libc::pthread_sigmask(libc::SIG_BLOCK, blocked.as_ptr(), before.as_mut_ptr());
    }
    let thread = Builder::new().name(name.to_owned()).spawn(work);
    // SAFETY: `before` was initialised above.
    unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, before.as_ptr(), std::ptr::null_mut()) };
    // A sandbox says `EPERM` or `ENOSYS`. The caller does without a thread then, as in any shortage.
    let thread = thread.inspect_err(|error| tracing::debug!(target: "fenceline::device", %error, "no thread {name}"));
    thread.or(Err(Errno::AGAIN.into()))
}

/// Tells live threads apart. Unlike `std::thread::current`, it allocates nothing on a thread that C started.
pub fn id() -> usize {
    #[cfg(not(all(test, loom)))]
    thread_local!(static MARK: u8 = const { 0 });
    #[cfg(all(test, loom))]
    loom::thread_local!(static MARK: u8 = 0);
    MARK.with(|mark| std::ptr::from_ref(mark).addr())
}
