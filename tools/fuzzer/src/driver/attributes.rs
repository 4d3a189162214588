//! Attribute lists, for each call that takes one and each type of sync.

use std::os::fd::{AsRawFd, IntoRawFd, OwnedFd};

use fenceline_client::raw::{EGLAttrib, EGLSync, EGLenum, EGLint};
use fenceline_client::tokens::*;
use fenceline_client::{Error, Result, SharedEvent, SyncObject, attrib_list, check, egl};
use nix::fcntl::{FcntlArg, fcntl};
use nix::sys::socket::SockType;

use super::socket::{VERSION_1, named_pair};
use super::{DISPLAY, before_a_guard_page, leaking_no_fd};
use crate::Target;
use crate::input::Input;

pub const TARGET: Target = Target { name: "attributes", start: super::start, seeds, run };

const MOST_PAIRS: usize = 64;
const TYPES: [EGLenum; 7] = [
    EGL_SYNC_FENCE,
    EGL_SYNC_NATIVE_FENCE_ANDROID,
    EGL_SYNC_METAL_SHARED_EVENT_ANGLE,
    EGL_SYNC_REUSABLE_KHR,
    EGL_SYNC_CLIENT_EXT,
    EGL_SYNC_CL_EVENT,
    EGL_NONE,
];
const NAMES: [EGLenum; 7] = [
    EGL_SYNC_STATUS,
    EGL_SYNC_CONDITION,
    EGL_SYNC_NATIVE_FENCE_FD_ANDROID,
    EGL_CL_EVENT_HANDLE,
    EGL_SYNC_METAL_SHARED_EVENT_OBJECT_ANGLE,
    EGL_SYNC_METAL_SHARED_EVENT_SIGNAL_VALUE_LO_ANGLE,
    EGL_SYNC_METAL_SHARED_EVENT_SIGNAL_VALUE_HI_ANGLE,
];
const VALUES: [EGLenum; 5] = [
    EGL_SIGNALED,
    EGL_UNSIGNALED,
    EGL_SYNC_PRIOR_COMMANDS_COMPLETE,
    EGL_SYNC_METAL_SHARED_EVENT_SIGNALED_ANGLE,
    EGL_NONE,
];

/// For each type: a list with each name and a rearm with none, and a list that is as long as any may be.
fn seeds() -> Vec<Vec<u8>> {
    let longest = [&[2, 0, MOST_PAIRS as u8][..], &[5, 0, 1].repeat(MOST_PAIRS)].concat();
    let lists = |kind| (0..NAMES.len() as u8).map(move |name| vec![kind, 0, 1, name, 1, 0, 3, 0]);
    (0..TYPES.len() as u8).flat_map(lists).chain([longest]).collect()
}

/// A list, with what it names.
struct List {
    words: Vec<EGLAttrib>,
    /// Whether it has too many pairs, or a name that no call takes.
    is_flawed: bool,
    /// A socket fence that has ended, if that is what the last fd attribute names.
    fence: Option<OwnedFd>,
}

impl List {
    /// An fd or an OpenCL event is the application's to vouch for, so no number is passed that could be another's.
    fn read(input: &mut Input<'_>, event: SharedEvent, narrow: fn(EGLAttrib) -> EGLAttrib) -> Self {
        let (mut pairs, mut fence) = (Vec::new(), None);
        for _ in 0..input.byte() {
            let name = NAMES.get(usize::from(input.byte())).copied().unwrap_or_else(|| input.number() as EGLenum);
            let (is_named, number) = (input.flag(), narrow(input.number() as EGLAttrib));
            let value = match name {
                EGL_NONE => break,
                EGL_CL_EVENT_HANDLE => 0,
                EGL_SYNC_NATIVE_FENCE_FD_ANDROID => {
                    let is_fd = is_named || (3..1024).contains(&number);
                    fence = is_fd.then(|| named_pair(SockType::SeqPacket, VERSION_1).0);
                    fence.as_ref().map_or(number, |fence| fence.as_raw_fd() as EGLAttrib)
                }
                EGL_SYNC_METAL_SHARED_EVENT_OBJECT_ANGLE if is_named => event.attrib().1,
                _ if is_named => VALUES[number as usize % VALUES.len()] as EGLAttrib,
                _ => number,
            };
            pairs.push((name, value));
        }
        let is_flawed = pairs.len() > MOST_PAIRS || pairs.iter().any(|(name, _)| !NAMES.contains(name));
        Self { words: attrib_list(&pairs), is_flawed, fence }
    }

    /// Holds the result of a call that was given the list to the rules.
    fn settle<T>(self, result: Result<T>) -> Option<T> {
        let refusals = [Error::BAD_ATTRIBUTE, Error::BAD_PARAMETER, Error::BAD_ACCESS];
        match &result {
            Ok(_) => assert!(!self.is_flawed, "a flawed list was taken"),
            Err(error) => assert!(refusals.contains(error), "{error}"),
        }
        if let Some(fence) = self.fence {
            fcntl(&fence, FcntlArg::F_GETFD).expect("the fd is still open");
            if result.is_ok() {
                let _syncs = fence.into_raw_fd();
            }
        }
        result.ok()
    }
}

fn run(bytes: &[u8]) {
    leaking_no_fd(|| {
        let (mut input, event) = (Input(bytes), DISPLAY.create_event().unwrap());
        let kind = input.pick(&TYPES);
        if let Some(sync) = create(kind, &mut input, event) {
            while !input.is_empty() {
                change(sync, &mut input, event);
            }
            assert_eq!(sync.attrib(EGL_SYNC_TYPE), Ok(kind));
            sync.destroy().unwrap();
        }
        event.release().unwrap();
        assert_eq!(event.value(), Err(Error::BAD_PARAMETER), "a reference to the event has leaked");
    });
}

fn create(kind: EGLenum, input: &mut Input<'_>, event: SharedEvent) -> Option<SyncObject> {
    let (display, function) = (DISPLAY.raw(), input.byte() % 3);
    let list = List::read(input, event, if function == 2 { |word| word as EGLint as EGLAttrib } else { |word| word });
    let narrow: Vec<_> = list.words.iter().map(|&word| word as EGLint).collect();
    // SAFETY: each list is terminated, and names no fd but its own and no OpenCL event.
    let sync: EGLSync = unsafe {
        match function {
            0 => before_a_guard_page(&list.words, |list| egl().eglCreateSync(display, kind, list)),
            1 => before_a_guard_page(&list.words, |list| egl().eglCreateSync64KHR(display, kind, list)),
            _ => before_a_guard_page(&narrow, |list| egl().eglCreateSyncKHR(display, kind, list)),
        }
    };
    list.settle(check(!sync.is_null()).map(|()| SyncObject::from_raw(*DISPLAY, sync)))
}

fn change(sync: SyncObject, input: &mut Input<'_>, event: SharedEvent) {
    let (display, is_rearm) = (DISPLAY.raw(), input.flag());
    let list = List::read(input, event, |word| word);
    let state = || (sync.is_signaled().unwrap(), sync.attrib(EGL_SYNC_CONDITION), event.value().unwrap());
    let before = state();
    // SAFETY: as in `create`.
    let changed = before_a_guard_page(&list.words, |list| unsafe {
        match is_rearm {
            true => egl().eglUnsignalSyncEXT(display, sync.raw(), list),
            false => egl().eglClientSignalSyncEXT(display, sync.raw(), list),
        }
    });
    if list.settle(check(changed == EGL_TRUE)).is_none() {
        assert_eq!(state(), before, "a call that failed changed something");
    }
}
