//! DRM events that the application reads and forwards.

use std::fs::File;
use std::io::Read;
use std::os::fd::AsRawFd;
use std::sync::Mutex;

use drm::buffer::DrmFourcc;
use drm::control::{Device as _, PageFlipFlags};
use drm::{Device as _, VblankWaitFlags, VblankWaitTarget};
use fenceline_client::raw::DrmEvent;
use fenceline_client::{Display, Error, check, egl};
use fenceline_tests::event_loop::*;
use fenceline_tests::{Blocked, Machine, Need, Node, Test, find_node, test, tests};

use crate::{expect_idle, idle_display, sharing};

const VBLANK: u32 = 1;
const FLIP_COMPLETE: u32 = 2;
const CRTC_SEQUENCE: u32 = 3;
const DRIVER_SPECIFIC: u32 = 0x8000_0000;

pub fn tests() -> Vec<Test> {
    let mut tests = sharing(tests![
        forwarded_events_are_copied_and_delivered_in_order,
        a_forwarded_event_wakes_a_sleeping_loop,
        dispatch_drops_forwarded_events_that_have_no_callback,
        a_null_truncated_or_oversized_event_is_refused,
        a_full_queue_refuses_more_and_loses_none,
    ]);
    tests.push(test!(real_flips_vblanks_and_sequences_pass_unchanged).needs(&[Need::Kms, Need::On(&[Machine::Vkms])]));
    tests
}

fn record(display: Display) -> impl Fn() -> Vec<Vec<u8>> {
    let events = leak(Mutex::new(Vec::new()));
    let push = move |from, event: &[u8]| {
        assert_eq!(from, display);
        events.lock().unwrap().push(event.to_vec());
    };
    on_drm_event(display, leak(push)).unwrap();
    || std::mem::take(&mut events.lock().unwrap())
}

fn forwarded_events_are_copied_and_delivered_in_order() {
    let display = idle_display();
    let delivered = record(display);
    let shapes = [(FLIP_COMPLETE, 32), (DRIVER_SPECIFIC, 13), (VBLANK, 32), (DRIVER_SPECIFIC, 8), (CRTC_SEQUENCE, 32)];
    let shapes = shapes.into_iter().chain([(DRIVER_SPECIFIC, 4096)]);
    let events: Vec<_> = shapes.zip(1..).map(|((kind, length), tag)| drm_event(kind, length, tag)).collect();
    for event in &events {
        // An event that follows one of odd length in a read is not aligned.
        let mut buffer = [&[0], &event[..]].concat();
        forward(display, &buffer[1..]).unwrap();
        buffer.fill(0xEE);
    }
    assert!(delivered().is_empty());
    assert_eq!(prepare(display).unwrap().timeout, 0);
    dispatch(display).unwrap();
    assert_eq!(delivered(), events);
    expect_idle(display);
}

fn a_forwarded_event_wakes_a_sleeping_loop() {
    let display = idle_display();
    let delivered = record(display);
    let event_loop = Blocked::on(move || turn(display));
    forward(display, &drm_event(VBLANK, 32, 0)).unwrap();
    assert_eq!((event_loop.join(), delivered().len()), (Ok(()), 1));
}

fn dispatch_drops_forwarded_events_that_have_no_callback() {
    let display = idle_display();
    forward(display, &drm_event(VBLANK, 32, 1)).unwrap();
    let delivered = record(display);
    turn(display).unwrap();
    assert_eq!(delivered().len(), 1);

    remove_drm_callback(display).unwrap();
    forward(display, &drm_event(VBLANK, 32, 2)).unwrap();
    turn(display).unwrap();
    expect_idle(display);
    assert!(delivered().is_empty());
}

fn a_null_truncated_or_oversized_event_is_refused() {
    let display = idle_display();
    // SAFETY: an event that the driver must refuse need have no more than its header.
    let offer = |event: *const DrmEvent| check(unsafe { egl().eglForwardEventINTEL(display.raw(), event) } != 0);
    assert_eq!(offer(std::ptr::null()), Err(Error::BAD_PARAMETER));
    for kind in [VBLANK, FLIP_COMPLETE, CRTC_SEQUENCE, DRIVER_SPECIFIC] {
        let too_short_for_its_kind = if kind == DRIVER_SPECIFIC { &[][..] } else { &[8, 31] };
        for &length in [0, 7, 4097, 1 << 31, u32::MAX].iter().chain(too_short_for_its_kind) {
            assert_eq!(offer(&DrmEvent { kind, length }), Err(Error::BAD_PARAMETER), "type {kind}, {length} bytes");
        }
    }
    expect_idle(display);
}

fn a_full_queue_refuses_more_and_loses_none() {
    const LIMIT: u64 = 65_536;
    let (display, next) = (idle_display(), leak(Counter::new()));
    let in_order = move |_, event: &[u8]| assert_eq!(event[8..16], (next.add() as u64).to_ne_bytes());
    on_drm_event(display, leak(in_order)).unwrap();
    let mut event = drm_event(VBLANK, 32, 0);
    let mut offer = |tag: u64| {
        event[8..16].copy_from_slice(&tag.to_ne_bytes());
        forward(display, &event)
    };
    (1..=LIMIT).for_each(|tag| offer(tag).unwrap());
    assert_eq!(offer(0), Err(Error::BAD_ALLOC));
    // The limit is on forwarded events alone.
    let signals = Counter::of(display.signaled_sync(fenceline_client::tokens::EGL_SYNC_FENCE).unwrap());
    dispatch(display).unwrap();
    assert_eq!((next.get() as u64, signals.get()), (LIMIT, 1));

    offer(LIMIT + 1).unwrap();
    turn(display).unwrap();
    assert_eq!(next.get() as u64, LIMIT + 1);
}

fn real_flips_vblanks_and_sequences_pass_unchanged() {
    let card = Node(File::options().read(true).write(true).open(find_node("card", "vkms").unwrap()).unwrap());
    let resources = card.resource_handles().unwrap();
    let (connector, crtc) = (resources.connectors()[0], resources.crtcs()[0]);
    let mode = card.get_connector(connector, true).unwrap().modes()[0];
    let buffer =
        card.create_dumb_buffer((mode.size().0.into(), mode.size().1.into()), DrmFourcc::Xrgb8888, 32).unwrap();
    let framebuffer = card.add_framebuffer(&buffer, 24, 32).unwrap();
    card.set_crtc(crtc, Some(framebuffer), (0, 0), &[connector], Some(mode)).unwrap();

    card.page_flip(crtc, framebuffer, PageFlipFlags::EVENT, None).unwrap();
    card.wait_vblank(VblankWaitTarget::Relative(2), VblankWaitFlags::EVENT, 0, 7).unwrap();
    // `struct drm_crtc_queue_sequence`: the CRTC and the flag for a relative count, the count, and user data.
    let mut request = [u64::from(u32::from(crtc)) | 1 << 32, 3, 8];
    let queue_sequence = nix::request_code_readwrite!(b'd', 0x3C, size_of_val(&request));
    // SAFETY: the request has the size that the code states.
    assert_eq!(unsafe { libc::ioctl(card.0.as_raw_fd(), queue_sequence, &raw mut request) }, 0);

    let display = idle_display();
    let (delivered, mut events) = (record(display), vec![vec![0; 32]; 3]);
    for event in &mut events {
        (&card.0).read_exact(event).unwrap();
        forward(display, event).unwrap();
    }
    turn(display).unwrap();
    assert_eq!(delivered(), events);
    let mut kinds: Vec<_> = events.iter().map(|event| u32::from(event[0])).collect();
    kinds.sort_unstable();
    assert_eq!(kinds, [VBLANK, FLIP_COMPLETE, CRTC_SEQUENCE]);
}
