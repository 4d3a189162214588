//! Client memory that ends at a page which cannot be read, so that copying a byte too many is a crash.

use std::ffi::c_void;

use memmap2::MmapMut;

const ROOM: usize = 1 << 16;

pub struct Memory(MmapMut);

impl Memory {
    pub fn new() -> Self {
        let mut map = MmapMut::map_anon(2 * ROOM).unwrap();
        // SAFETY: the second half is ours, and nothing here reads it.
        assert_eq!(unsafe { libc::mprotect(map.as_mut_ptr().add(ROOM).cast(), ROOM, libc::PROT_NONE) }, 0);
        Self(map)
    }

    /// The address of the last `count` bytes.
    pub fn tail(&self, count: usize) -> *const c_void {
        self.0[ROOM - count..ROOM].as_ptr().cast()
    }

    pub fn put(&mut self, bytes: &[u8]) -> *const c_void {
        self.0[ROOM - bytes.len()..ROOM].copy_from_slice(bytes);
        self.tail(bytes.len())
    }

    pub fn wipe(&mut self) {
        self.0[..ROOM].fill(0);
    }
}
