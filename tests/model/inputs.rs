//! Arbitrary bytes for the three things that the driver parses: attribute lists, DRM events and the shared page.

use std::sync::Mutex;

use fenceline_tests::event_loop::{self, leak};
use fenceline_tests::prelude::*;
use fenceline_tests::shared_page::{self, SEALS, SIZE};
use nix::fcntl::SealFlag;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::check;

pub fn tests() -> Vec<Test> {
    tests![
        any_attribute_list_gives_a_working_sync_or_changes_nothing.shares_process(),
        any_drm_event_is_delivered_whole_or_refused.needs(&[Need::Host]),
        any_memfd_opens_only_if_it_is_a_timeline,
    ]
}

/// Pairs of real tokens and near misses. `EGL_CL_EVENT_HANDLE` is left out: no driver can check such a pointer.
fn pair() -> impl Strategy<Value = (EGLenum, EGLAttrib)> {
    let tokens = || prop_oneof![0x30F0..=0x30FA_u32, 0x3144..=0x3146_u32, 0x34D8..=0x34DC_u32];
    let name = prop_oneof![3 => Just(EGL_SYNC_STATUS), 6 => tokens(), 1 => any::<u32>()];
    let status = (EGL_SIGNALED..=EGL_UNSIGNALED).prop_map(|token| token as EGLAttrib);
    let value = prop_oneof![status, tokens().prop_map(|token| token as EGLAttrib), -2..12_isize, any::<isize>()];
    (name.prop_filter("a pointer", |&name| name != EGL_CL_EVENT_HANDLE), value)
}

fn any_attribute_list_gives_a_working_sync_or_changes_nothing() {
    let display = display();
    let context = Context::with(display, Api::Gles, 1, 1).unwrap();
    assert_signals(display.fence().unwrap());
    let before = resources::fds();
    let list = prop_oneof![9 => vec(pair(), 0..4), 1 => vec(pair(), 60..70)];
    check(4000, (select(all_types()), 0..4_usize, list), |(kind, call, list)| {
        let rearmed = display.signaled_sync(kind).unwrap();
        let result = match [Display::create_sync, Display::create_sync_khr, Display::create_sync_64].get(call) {
            Some(create) => create(display, kind, &list),
            None => rearmed.rearm(&list).map(|()| rearmed),
        };
        match result {
            Ok(sync) => {
                prop_assert!(list.len() <= 64);
                prop_assert_eq!(sync.attrib(EGL_SYNC_TYPE), Ok(kind));
                prop_assert_eq!(sync.destroy(), Ok(()));
            }
            Err(error) => prop_assert_eq!((error, rearmed.is_signaled()), (Error::BAD_ATTRIBUTE, Ok(true))),
        }
        let _ = rearmed.destroy();
        Ok(())
    });
    context.finish();
    assert!(before.into_iter().all(resources::is_open), "a small number was taken for a fence's fd");
}

fn any_drm_event_is_delivered_whole_or_refused() {
    /// The kinds that the kernel defines: vblank, flip complete and CRTC sequence. Each is 32 bytes long.
    const KNOWN: std::ops::RangeInclusive<u32> = 1..=3;
    let display = display();
    let delivered = leak(Mutex::new(Vec::new()));
    event_loop::on_drm_event(display, leak(|_, bytes: &[u8]| delivered.lock().unwrap().push(bytes.to_vec()))).unwrap();

    let length = prop_oneof![4 => 0..48_u32, 2 => 4090..4100_u32, 1 => any::<u32>()];
    let event = (prop_oneof![0..5_u32, any::<u32>()], length, any::<[u8; 7]>(), 0..8_usize);
    check(2000, vec(event, 1..6), |events| {
        let mut accepted = Vec::new();
        for (kind, length, pattern, misalignment) in events {
            // Too long an event has only its header here: the driver must refuse it unread.
            let size = if (8..=4096).contains(&length) { length as usize } else { 8 };
            let header = [kind.to_ne_bytes(), length.to_ne_bytes()].concat();
            let body = header.into_iter().chain(pattern.into_iter().cycle()).take(size);
            let buffer: Vec<u8> = std::iter::repeat_n(0, misalignment).chain(body).collect();
            let bytes = &buffer[misalignment..];
            // SAFETY: the bytes hold a header, and as much as it states if that is within the limit.
            let result = fenceline_client::check(
                unsafe { egl().eglForwardEventINTEL(display.raw(), bytes.as_ptr().cast()) } != 0,
            );
            let whole = (if KNOWN.contains(&kind) { 32 } else { 8 }..=4096).contains(&length);
            prop_assert_eq!(result, if whole { Ok(()) } else { Err(Error::BAD_PARAMETER) });
            accepted.extend(whole.then(|| bytes.to_vec()));
        }
        event_loop::dispatch(display).unwrap();
        prop_assert_eq!(std::mem::take(&mut *delivered.lock().unwrap()), accepted);
        Ok(())
    });
}

fn any_memfd_opens_only_if_it_is_a_timeline() {
    let display = display();
    let before = resources::fds();
    let size = prop_oneof![6 => Just(SIZE), 1 => 0..40_usize, 1 => SIZE - 2..SIZE];
    let damage = vec((prop_oneof![0..32_usize, 0..SIZE], any::<u8>()), 0..4);
    let seals = prop_oneof![4 => Just(SEALS), 1 => (0..32).prop_map(SealFlag::from_bits_truncate)];
    check(4000, (any::<u64>(), size, damage, seals, any::<u64>()), |(value, size, damage, seals, signal)| {
        let mut bytes = shared_page::bytes(value);
        damage.into_iter().for_each(|(offset, byte)| bytes[offset] = byte);
        bytes.truncate(size);
        let page = shared_page::memfd(&bytes, seals);
        let is_timeline = size == SIZE
            && bytes[..shared_page::FUTEX] == shared_page::bytes(0)[..shared_page::FUTEX]
            && seals.contains(SEALS)
            && !seals.intersects(SealFlag::F_SEAL_WRITE | SealFlag::F_SEAL_FUTURE_WRITE);
        let result = display.import_event(&page);
        prop_assert_eq!(result.map(drop), if is_timeline { Ok(()) } else { Err(Error::BAD_PARAMETER) });
        if let Ok(event) = result {
            let value = shared_page::value(&page);
            prop_assert_eq!(event.value(), Ok(value));
            prop_assert_eq!(event.wait(signal, Duration::from_nanos(1)) == Ok(Satisfied), signal <= value);
            event.signal(signal).unwrap();
            prop_assert_eq!(shared_page::value(&page), value.max(signal));
            event.release().unwrap();
        }
        Ok(())
    });
    assert_eq!(resources::fds(), before);
}
