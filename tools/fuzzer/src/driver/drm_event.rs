//! What a read of a KMS fd might give, forwarded event by event.

use std::cell::RefCell;
use std::ffi::c_void;
use std::ptr::null_mut;

use fenceline_client::raw::{DrmEvent, EGLDisplay};
use fenceline_client::tokens::EGL_TRUE;
use fenceline_client::{Error, check, egl};

use super::{DISPLAY, before_a_guard_page};
use crate::Target;

pub const TARGET: Target = Target { name: "drm_event", start, seeds, run };

const HEADER: usize = 8;
const LONGEST: usize = 4096;

thread_local!(static DELIVERED: RefCell<Vec<Vec<u8>>> = const { RefCell::new(Vec::new()) });

unsafe extern "C" fn deliver(_: EGLDisplay, event: *const DrmEvent, _: *mut c_void) {
    assert!(event.cast::<u64>().is_aligned(), "C reads 64-bit fields through this pointer");
    // SAFETY: the driver passes a whole event.
    let bytes = unsafe { std::slice::from_raw_parts(event.cast(), (*event).length as usize) };
    DELIVERED.with_borrow_mut(|delivered| delivered.push(bytes.to_vec()));
}

fn start() {
    // SAFETY: the callback does not read its last argument.
    assert_eq!(unsafe { egl().eglSetDrmEventCallbackFENCELINE(DISPLAY.raw(), Some(deliver), null_mut()) }, EGL_TRUE);
}

fn seeds() -> Vec<Vec<u8>> {
    let event = |kind: u32, length: u32| {
        [kind.to_ne_bytes(), length.to_ne_bytes()].into_iter().flatten().chain(1..).take(length as usize).collect()
    };
    vec![event(1, 32), [event(2, 32), event(3, 32)].concat(), event(0x8000_0000, 13)]
}

fn run(mut bytes: &[u8]) {
    let mut forwarded = Vec::new();
    while let Some(&[a, b, c, d, e, f, g, h]) = bytes.first_chunk() {
        let (kind, length) = (u32::from_ne_bytes([a, b, c, d]), u32::from_ne_bytes([e, f, g, h]) as usize);
        let is_sound = (if matches!(kind, 1..=3) { 32 } else { HEADER }..=LONGEST).contains(&length);
        // The application answers for as many bytes as a sound event states. Of any other, only the header may be read.
        let size = if is_sound { length } else { HEADER };
        let mut event = bytes[..size.min(bytes.len())].to_vec();
        bytes = &bytes[event.len()..];
        event.resize(size, 0);

        // SAFETY: as above.
        let forward = |event: *const u8| unsafe { egl().eglForwardEventINTEL(DISPLAY.raw(), event.cast()) };
        let result = check(before_a_guard_page(&event, forward) == EGL_TRUE);
        assert_eq!(result.err(), (!is_sound).then_some(Error::BAD_PARAMETER));
        forwarded.extend(is_sound.then_some(event));
    }
    // SAFETY: EGL checks the handle.
    assert_eq!(unsafe { egl().eglDispatchEventsINTEL(DISPLAY.raw()) }, EGL_TRUE);
    assert_eq!(DELIVERED.take(), forwarded);
}
