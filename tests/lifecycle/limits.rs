//! Each limit is refused at once, and the driver works afterwards. Those of forwarded events are with the events.

use fenceline_tests::prelude::*;

pub fn tests() -> Vec<Test> {
    tests![
        an_attribute_list_holds_64_pairs.shares_process(),
        // An emulated CPU would take minutes, and no device has a part in this.
        a_display_holds_16_million_syncs.needs(&[Need::FullSpeed]),
    ]
}

fn an_attribute_list_holds_64_pairs() {
    let display = display();
    let signaled = [(EGL_SYNC_STATUS, EGL_SIGNALED as EGLAttrib); 65];
    for create in [Display::create_sync, Display::create_sync_64, Display::create_sync_khr] {
        assert_eq!(create(display, EGL_SYNC_REUSABLE_KHR, &signaled), Err(Error::BAD_ATTRIBUTE));
        assert_signaled(create(display, EGL_SYNC_REUSABLE_KHR, &signaled[..64]).unwrap());
    }

    let event = display.create_event().unwrap();
    let sync = display.watch_event(event, 0).unwrap();
    assert_eq!(sync.rearm(&[event.attrib(); 65]), Err(Error::BAD_ATTRIBUTE));
    assert_signaled(sync);
    sync.rearm(&[event.attrib(); 64]).unwrap();
    assert_pending(sync);
}

fn a_display_holds_16_million_syncs() {
    let display = display();
    let _context = Context::new(display).unwrap();
    let first = display.reusable_sync().unwrap();
    let last = (1..16_000_000).fold(first, |_, _| display.reusable_sync().unwrap());
    for kind in all_types() {
        assert_eq!(display.create_sync(kind, &[]), Err(Error::BAD_ALLOC));
    }

    last.signal().unwrap();
    assert_signaled(last);
    assert_pending(first);
    first.destroy().unwrap();
    assert_signals(display.fence().unwrap());
    assert_eq!(display.reusable_sync(), Err(Error::BAD_ALLOC));
    display.terminate().unwrap();
    assert_pending(fenceline_tests::display().reusable_sync().unwrap());
}
