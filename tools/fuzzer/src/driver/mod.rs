//! The targets in the driver. They call a build of it that reports its coverage, through the real `libEGL.so.1`.

pub mod attributes;
pub mod drm_event;
pub mod page;
pub mod socket;

use std::os::fd::{AsRawFd, RawFd};
use std::ptr::NonNull;
use std::sync::LazyLock;

use fenceline_client::{Context, Display, manifest};
use memmap2::MmapMut;
use nix::sys::mman::{ProtFlags, mprotect};

/// With a context that is current on the thread that first asks.
static DISPLAY: LazyLock<Display> = LazyLock::new(|| {
    let display = Display::surfaceless().and_then(Display::initialize).expect("a display");
    assert!(display.vendor().unwrap().starts_with("Fenceline"), "{} must name the driver", manifest::VARIABLE);
    std::mem::forget(Context::new(display).expect("a context"));
    display
});

/// libFuzzer must know of the driver's coverage before it starts.
fn start() {
    LazyLock::force(&DISPLAY);
}

/// Runs `work`, which must close whatever it opens.
fn leaking_no_fd(work: impl FnOnce()) {
    let lowest_free = || -> [RawFd; 4] {
        [(); 4].map(|()| nix::unistd::dup(std::io::stderr()).unwrap()).each_ref().map(AsRawFd::as_raw_fd)
    };
    let before = lowest_free();
    work();
    assert_eq!(lowest_free(), before, "an fd has leaked");
}

/// Lends `call` a copy of `items`, after whose last byte any read faults.
fn before_a_guard_page<T: Copy, R>(items: &[T], call: impl FnOnce(*const T) -> R) -> R {
    /// A multiple of every page size.
    const HALF: usize = 64 << 10;
    fn map() -> MmapMut {
        let mut map = MmapMut::map_anon(2 * HALF).unwrap();
        // SAFETY: the second half is whole pages of this mapping, and nothing of ours reads them.
        unsafe { mprotect(NonNull::from(&mut map[HALF..]).cast(), HALF, ProtFlags::PROT_NONE) }.unwrap();
        map
    }
    thread_local!(static MAP: *mut u8 = Box::leak(Box::new(map())).as_mut_ptr());

    let room = HALF.checked_sub(size_of_val(items)).expect("the items fit");
    // SAFETY: they fit into the first half, which is never unmapped, and end on a page, so they are aligned.
    call(unsafe {
        let copy = MAP.with(|start| start.add(room).cast::<T>());
        copy.copy_from_nonoverlapping(items.as_ptr(), items.len());
        copy
    })
}
