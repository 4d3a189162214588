//! The one place that issues an ioctl.

use std::ffi::c_void;
use std::io;
use std::os::fd::{BorrowedFd, FromRawFd, OwnedFd, RawFd};

use rustix::io::retry_on_intr;
use rustix::ioctl::{Ioctl, IoctlOutput, Opcode};

struct Call<'a, T> {
    opcode: Opcode,
    argument: &'a mut T,
}

// SAFETY: only `ioctl` makes a `Call`, and its caller vouches that the opcode takes a `T`.
unsafe impl<T> Ioctl for Call<'_, T> {
    type Output = IoctlOutput;
    const IS_MUTATING: bool = true;

    fn opcode(&self) -> Opcode {
        self.opcode
    }

    fn as_ptr(&mut self) -> *mut c_void {
        std::ptr::from_mut(self.argument).cast()
    }

    unsafe fn output_from_ptr(output: IoctlOutput, _: *mut c_void) -> rustix::io::Result<IoctlOutput> {
        Ok(output)
    }
}

/// Issues `opcode`, again after each `EINTR`, and returns what the kernel returned.
///
/// # Safety
/// `opcode` takes a `T`, and every pointer within `argument` is valid for it.
pub(crate) unsafe fn ioctl<T>(fd: BorrowedFd<'_>, opcode: Opcode, argument: &mut T) -> io::Result<IoctlOutput> {
    // SAFETY: the caller's contract.
    Ok(retry_on_intr(|| unsafe { rustix::ioctl::ioctl(fd, Call { opcode, argument: &mut *argument }) })?)
}

/// Takes the fd that an ioctl made. A file of another kind may accept the opcode and leave the field at -1.
///
/// # Safety
/// `fd` is negative, or open and owned by nobody else.
pub(crate) unsafe fn new_fd(fd: RawFd) -> io::Result<OwnedFd> {
    if fd < 0 {
        return Err(rustix::io::Errno::NOTTY.into());
    }
    // SAFETY: the caller's contract.
    Ok(unsafe { OwnedFd::from_raw_fd(fd) })
}
