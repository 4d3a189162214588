//! virtio-gpu is unbound while threads wait on its syncobjs.

use fenceline_client::Result;
use fenceline_tests::event_loop::{Counter, dispatch, prepare};
use fenceline_tests::prelude::*;
use fenceline_tests::{Kind, Machine, Subject, VirtioGpu, find_node};

pub fn tests() -> Vec<Test> {
    tests![
        waits_end_and_calls_fail_cleanly_once_the_device_is_gone.needs(&[Need::On(&[Machine::Virtio]), Need::SwSync])
    ]
}

fn waits_end_and_calls_fail_cleanly_once_the_device_is_gone() {
    let node = find_node("renderD", "virtio_gpu");
    let rebind = VirtioGpu::find();
    // The peer must be gone first, or the old device would keep its node's number.
    Peer::spawn(lose_the_device).join();
    drop(rebind);
    assert_eq!(find_node("renderD", "virtio_gpu"), node);
}

#[track_caller]
fn expect_lost<T>(result: Result<T>) {
    assert_eq!(result.err(), Some(Error::CONTEXT_LOST));
}

fn lose_the_device(_: Channel) {
    const TIMEOUT: Duration = Duration::from_secs(3);
    let display = display();
    let (context, event) = (Context::new(display).unwrap(), display.create_event().unwrap());
    let [watching, imported, reusable] =
        [Kind::Watching, Kind::Imported, Kind::Reusable].map(|kind| Subject::new(display, kind).unwrap());
    let (sync, import) = (watching.sync, imported.sync);
    sync.dup_syncobj().unwrap();
    let deliveries = Counter::of(sync);
    let endless = [sync, import].map(|sync| Blocked::on(move || sync.wait(FOREVER)));
    let start = Instant::now();
    let timed = [
        Blocked::on(move || (sync.wait(TIMEOUT), start.elapsed())),
        Blocked::on(move || (event.wait(1, TIMEOUT), start.elapsed())),
    ];

    std::mem::ManuallyDrop::new(VirtioGpu::find()).unbind();

    for (result, after) in timed.map(Blocked::join) {
        assert!(result == Ok(TimedOut) && after >= TIMEOUT || result == Err(Error::CONTEXT_LOST), "{result:?}");
    }
    expect_lost(event.signal(1));
    expect_lost(event.value());
    expect_lost(event.wait(1, FOREVER));
    expect_lost(event.dup_fd());
    expect_lost(sync.wait(FOREVER));
    expect_lost(reusable.sync.dup_syncobj());
    assert_ne!(sync.is_signaled(), Ok(true));

    // What needs no device goes on, and the loop neither delivers a signal that never came nor spins.
    reusable.fire().unwrap();
    assert_signaled(reusable.sync);
    context.clear(0);
    assert_signals(display.fence().unwrap());
    eventually("the loop is idle", || {
        dispatch(display).unwrap();
        !prepare(display).unwrap().is_readable_within(Duration::from_millis(100))
    });
    assert_eq!(deliveries.get(), 0);

    drop(context);
    display.terminate().unwrap();
    for result in endless.map(Blocked::join) {
        assert!(matches!(result, Err(Error::BAD_DISPLAY | Error::CONTEXT_LOST)), "{result:?}");
    }
    event.release().unwrap();

    let display = fenceline_tests::display();
    let _context = Context::new(display).unwrap();
    assert!(!display.has_extension("EGL_FENCELINE_drm_syncobj"));
    assert_signals(display.fence().unwrap());
}
