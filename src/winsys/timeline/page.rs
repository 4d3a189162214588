//! A timeline in shared memory. `docs/shared-memory.md` gives the format, which every later version must open.
//!
//! A stranger may write anything here at any time. So the page is only ever read as atomics, and nothing in it is a
//! size, an index or a lock.

use std::num::NonZeroU32;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU32, AtomicU64};

use memmap2::{MmapOptions, MmapRaw};
use rustix::fs::{MemfdFlags, SealFlags};
use rustix::io::{Errno, retry_on_intr};
use rustix::thread::futex::{self, Flags};

use crate::util::fault::{Fault, Result};
use crate::util::kept::Kept;
use crate::util::time::Deadline;
use crate::winsys::fd::duplicate;

const SIZE: usize = 4096;
const MAGIC: u64 = u64::from_ne_bytes(*b"FENCELN\0");
const VERSION: u32 = 1;

/// All accesses are `SeqCst`, so the order in which the format's steps are written holds in every process.
#[repr(C)]
struct Header {
    magic: AtomicU64,
    version: AtomicU32,
    /// The futex word.
    changes: AtomicU32,
    value: AtomicU64,
    wraps: AtomicU32,
}

pub struct Page {
    fd: Kept,
    map: MmapRaw,
}

impl Page {
    pub fn create(value: u64) -> Result<Self> {
        let fd = rustix::fs::memfd_create(c"fenceline-timeline", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?;
        retry_on_intr(|| rustix::fs::ftruncate(&fd, SIZE as u64))?;
        retry_on_intr(|| rustix::fs::fcntl_add_seals(&fd, SealFlags::SHRINK | SealFlags::GROW | SealFlags::SEAL))?;
        let page = Self::map(fd)?;
        page.header().magic.store(MAGIC, SeqCst);
        page.header().version.store(VERSION, SeqCst);
        page.header().value.store(value, SeqCst);
        Ok(page)
    }

    /// Opens the timeline in `fd`, or returns `None` if that is no kind of file that could hold one.
    pub fn open(fd: BorrowedFd<'_>) -> Result<Option<Self>> {
        let seals = match retry_on_intr(|| rustix::fs::fcntl_get_seals(fd)) {
            Err(Errno::BADF) => return Err(Fault::Refused("the fd is not open")),
            Err(Errno::INVAL) => return Ok(None),
            seals => seals?,
        };
        // Each of these keeps a peer from taking the memory away, which would end this process with SIGBUS.
        if !seals.contains(SealFlags::SHRINK | SealFlags::GROW) {
            return Err(Fault::Refused("the fd is not a memfd that is sealed against shrinking and growing"));
        }
        if retry_on_intr(|| rustix::fs::fstatfs(fd))?.f_type != libc::TMPFS_MAGIC {
            return Err(Fault::Refused("the memfd is made of huge pages"));
        }
        if retry_on_intr(|| rustix::fs::fstat(fd))?.st_size < SIZE as i64 {
            return Err(Fault::Refused("the memfd is too short to be a timeline"));
        }
        let page = Self::map(duplicate(fd)?).map_err(|fault| fault.or_refused("the memfd is not writable"))?;
        match (page.header().magic.load(SeqCst), page.header().version.load(SeqCst)) {
            (MAGIC, VERSION) => Ok(Some(page)),
            (MAGIC, _) => Err(Fault::Refused("the timeline's format is of an unknown version")),
            _ => Err(Fault::Refused("the memfd lacks the magic number of a timeline")),
        }
    }

    fn map(fd: OwnedFd) -> Result<Self> {
        Ok(Self { map: MmapOptions::new().len(SIZE).map_raw(&fd)?, fd: Kept::by_inode(fd) })
    }

    #[allow(unsafe_code)]
    fn header(&self) -> &Header {
        // SAFETY: the mapping is page-aligned, longer than the header and lives as long as `self`; the seals keep the
        // file that long; and atomics allow any bits and any other writer.
        unsafe { &*self.map.as_ptr().cast() }
    }

    pub fn export(&self) -> Result<OwnedFd> {
        duplicate(self.fd.get()?)
    }

    /// The value, and how often it has wrapped to 0.
    pub fn read(&self) -> (u64, u32) {
        let header = self.header();
        // In this order, a value from after a wrap never comes with the count from before it.
        (header.value.load(SeqCst), header.wraps.load(SeqCst))
    }

    pub fn raise(&self, value: u64) {
        if self.header().value.fetch_max(value, SeqCst) < value {
            self.announce();
        }
    }

    /// Goes from the highest value to 0, unless another process has done so since the count was `wraps`.
    pub fn wrap(&self, wraps: u32) {
        let header = self.header();
        let _ = header.wraps.compare_exchange(wraps, wraps.wrapping_add(1), SeqCst, SeqCst);
        let _ = header.value.compare_exchange(u64::MAX, 0, SeqCst, SeqCst);
        self.announce();
    }

    fn announce(&self) {
        self.header().changes.fetch_add(1, SeqCst);
        self.wake();
    }

    pub fn wake(&self) {
        // Waking fails only for a bad address, and this one is a live reference.
        let _ = futex::wake(&self.header().changes, Flags::empty(), i32::MAX.cast_unsigned());
    }

    /// Call this before reading the value, and pass the result to [`sleep`](Self::sleep).
    pub fn changes(&self) -> u32 {
        self.header().changes.load(SeqCst)
    }

    /// Every outcome, be it a signal or the deadline, means "look again".
    pub fn sleep(&self, changes: u32, deadline: Deadline) {
        let until = deadline.timespec();
        let _ = futex::wait_bitset(&self.header().changes, Flags::empty(), changes, until.as_ref(), NonZeroU32::MAX);
    }
}
