//! `eglTerminate`, and displays that are not initialised.

use fenceline_tests::prelude::*;
use fenceline_tests::software_display;

use crate::exports::assert_fd_signals;
use crate::handles::assert_refused;

pub fn tests() -> Vec<Test> {
    tests![
        an_uninitialised_display_is_a_bad_display,
        terminating_destroys_the_syncs_for_good,
        initialising_twice_keeps_the_syncs.shares_process(),
        terminating_returns_while_threads_wait_and_releases_them,
        terminating_releases_a_waiter_behind_a_server_wait,
        terminating_never_reports_unfinished_drawing_as_done.needs(&[Need::Llvmpipe]),
        terminating_releases_a_waiter_on_drawing,
        terminating_leaves_another_display_alone,
        an_exported_fd_still_signals_after_terminating.on_pending_sources(),
    ]
}

fn assert_uninitialised(display: Display, sync: SyncObject) {
    assert_eq!(display.reusable_sync(), Err(Error::BAD_DISPLAY));
    assert_eq!(display.create_sync_khr(EGL_SYNC_REUSABLE_KHR, &[]), Err(Error::BAD_DISPLAY));
    assert_eq!(display.create_sync_64(EGL_SYNC_REUSABLE_KHR, &[]), Err(Error::BAD_DISPLAY));
    assert_eq!(display.create_event(), Err(Error::BAD_DISPLAY));
    assert_refused(sync, Error::BAD_DISPLAY);
}

fn an_uninitialised_display_is_a_bad_display() {
    let fresh = Display::surfaceless().unwrap();
    assert_uninitialised(fresh, SyncObject::from_raw(fresh, std::ptr::dangling_mut()));
    fresh.terminate().unwrap();

    let sync = display().signaled_sync(EGL_SYNC_FENCE).unwrap();
    fresh.terminate().unwrap();
    assert_uninitialised(fresh, sync);
}

fn terminating_destroys_the_syncs_for_good() {
    let create = || all_types().into_iter().map(|kind| display().signaled_sync(kind).unwrap()).collect::<Vec<_>>();
    let old = create();
    display().terminate().unwrap();
    let new = create();
    let _context = Context::new(display()).unwrap();
    old.into_iter().for_each(|sync| assert_refused(sync, Error::BAD_PARAMETER));
    new.into_iter().for_each(assert_signaled);
    assert_signals(display().fence().unwrap());
}

fn initialising_twice_keeps_the_syncs() {
    let display = display();
    let sync = display.reusable_sync().unwrap();
    assert_eq!(display.initialize_with_info(), Ok(None));
    assert_pending(sync);
}

fn terminating_returns_while_threads_wait_and_releases_them() {
    let display = display();
    let block = |gate| {
        let gated = Gated::new(display, gate);
        let sync = gated.sync;
        (gate, gated, [FOREVER, PATIENCE * 10].map(|timeout| Blocked::on(move || sync.wait(timeout))))
    };
    let blocked: Vec<_> = gates().map(block).collect();
    display.terminate().unwrap();
    for (gate, _gated, waiters) in blocked {
        let as_if_destroyed = matches!(gate, Kind::Reusable | Kind::Client);
        let expected = if as_if_destroyed { Ok(Satisfied) } else { Err(Error::BAD_DISPLAY) };
        assert_eq!(waiters.map(Blocked::join), [expected; 2], "{gate:?}");
    }
}

fn terminating_releases_a_waiter_behind_a_server_wait() {
    let display = display();
    let gated = Gated::new(display, Kind::Watching);
    let sync = gated.sync;
    let waiter = Blocked::after(
        move || Context::new(display).unwrap(),
        move |_context| {
            sync.server_wait().unwrap();
            display.fence().unwrap().wait(FOREVER)
        },
    );
    display.terminate().unwrap();
    assert_eq!(waiter.join(), Err(Error::BAD_DISPLAY));
}

fn terminating_never_reports_unfinished_drawing_as_done() {
    let display = display();
    // Being current keeps the context, and so the witness, alive through the termination.
    let context = Context::new(display).unwrap();
    let drawing = context.watched_draw(Duration::from_millis(400), DRAWN);
    let sync = display.fence().unwrap();
    let waiter = Blocked::or_done(move || sync.wait(FOREVER));
    let terminator = std::thread::spawn(move || display.terminate());
    let result = waiter.join();
    assert!(result == Err(Error::BAD_DISPLAY) || result == Ok(Satisfied) && drawing.is_finished(), "{result:?}");
    terminator.join().unwrap().unwrap();
}

fn terminating_releases_a_waiter_on_drawing() {
    // The drawing may end before the waiter is told, so a longer one is tried then.
    let released = [300, 1500, 6000].into_iter().any(|milliseconds| {
        let display = display();
        let context = Context::new(display).unwrap();
        context.long_draw(Duration::from_millis(milliseconds), DRAWN);
        let wait = |kind| display.create_sync(kind, &[]).map(|sync| Blocked::or_done(move || sync.wait(FOREVER)));
        let waiters: Vec<_> = command_types().into_iter().map(|kind| wait(kind).unwrap()).collect();
        display.terminate().unwrap();
        let results: Vec<_> = waiters.into_iter().map(Blocked::join).collect();
        assert!(results.iter().all(|result| matches!(result, Ok(Satisfied) | Err(Error::BAD_DISPLAY))), "{results:?}");
        results.iter().all(Result::is_err)
    });
    assert!(released, "a waiter always stayed until the drawing ended");
}

fn terminating_leaves_another_display_alone() {
    let (other, display) = (software_display(), display());
    let gated: Vec<_> = gates().map(|gate| Gated::new(display, gate)).collect();
    let waiters: Vec<_> = gated.iter().map(|&Gated { sync, .. }| Blocked::on(move || sync.wait(FOREVER))).collect();
    other.terminate().unwrap();
    for (gated, waiter) in gated.iter().zip(waiters) {
        assert!(waiter.is_still_blocked());
        gated.open();
        assert_eq!(waiter.join(), Ok(Satisfied));
    }
}

fn an_exported_fd_still_signals_after_terminating() {
    let display = display();
    let context = Context::new(display).unwrap();
    let drawing = context.watched_draw(Duration::from_millis(300), DRAWN);
    let fd = display.native_fence().unwrap().dup_fence().unwrap();
    let terminator = std::thread::spawn(move || display.terminate());
    assert_fd_signals(&fd);
    assert!(drawing.is_finished(), "the fd signalled early");
    terminator.join().unwrap().unwrap();
}
