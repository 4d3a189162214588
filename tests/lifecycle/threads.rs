//! Threads that are cancelled, that are ending, or whose context is another display's.

use std::ffi::c_void;
use std::thread;

use fenceline_client::Device;
use fenceline_tests::prelude::*;
use fenceline_tests::{CProgram, Subject, software_display};

use crate::drivers::Driver;

const CANCEL: CProgram =
    CProgram { source: "tests/lifecycle/cancel.c", flags: &["-pthread"], packages: &["egl", "glesv2"] };

pub fn tests() -> Vec<Test> {
    tests![
        a_thread_that_is_cancelled_in_a_wait_ends_by_its_next_cancellation_point.needs(&[Need::Host]),
        a_loop_of_waits_can_be_cancelled.needs(&[Need::Host]),
        a_thread_can_be_cancelled_inside_mesas_swap.needs(&[Need::Host]),
        a_pending_cancellation_cuts_no_call_short.builds(CANCEL),
        a_pending_cancellation_cuts_no_log_short.needs(&[Need::Host]).env("FENCELINE_LOG", "trace"),
        a_pthread_keys_destructor_may_make_a_fence.needs(&[Need::Host]),
        a_context_waits_for_a_frame_of_another_display.needs(&[Need::Host]),
        a_context_waits_for_any_sync_of_another_display.shares_process(),
    ]
}

fn a_thread_that_is_cancelled_in_a_wait_ends_by_its_next_cancellation_point() {
    for driver in Driver::ALL {
        driver.run(CANCEL, &["frame"]);
        driver.run(CANCEL, &["blocked"]);
    }
}

fn a_loop_of_waits_can_be_cancelled() {
    Driver::ALL.into_iter().for_each(|driver| driver.run(CANCEL, &["looping"]));
}

fn a_thread_can_be_cancelled_inside_mesas_swap() {
    Driver::ALL.into_iter().for_each(|driver| driver.run(CANCEL, &["swap"]));
}

fn a_pending_cancellation_cuts_no_call_short() {
    Driver::Fenceline.run(CANCEL, &["pending"]);
}

fn a_pending_cancellation_cuts_no_log_short() {
    Driver::Fenceline.run(CANCEL, &["pending"]);
    Driver::Fenceline.run(CANCEL, &["swap"]);
}

fn on_mesa_and_on_fenceline(entry: fn(Channel)) {
    for driver in [Driver::Mesa, Driver::Fenceline] {
        eprintln!("{driver:?}");
        Peer::spawn_with(entry, |command| driver.configure(command)).join();
    }
}

/// libglvnd's own keys are older, so it has forgotten the thread's context by then. Mesa has not.
fn a_pthread_keys_destructor_may_make_a_fence() {
    extern "C" fn destructor(parent: *mut c_void) {
        let fence = Display::surfaceless().and_then(Display::fence).unwrap();
        assert_eq!(fence.server_wait(), Ok(()));
        assert_signals(fence);
        // SAFETY: the flag outlives the thread, and nobody reads it before that has ended.
        unsafe { parent.cast::<bool>().write(fence.destroy().is_ok()) };
    }
    on_mesa_and_on_fenceline(|_| {
        let display = Display::surfaceless().unwrap().initialize().unwrap();
        for has_fenced_before in [false, true] {
            let mut done = false;
            let flag = (&raw mut done).expose_provenance();
            let life = move || {
                std::mem::forget(Context::new(display).unwrap());
                if has_fenced_before {
                    assert_signals(display.fence().unwrap());
                }
                let mut key = 0;
                // SAFETY: the key is a local, and its value is what the destructor expects.
                unsafe {
                    assert_eq!(libc::pthread_key_create(&mut key, Some(destructor)), 0);
                    assert_eq!(libc::pthread_setspecific(key, std::ptr::with_exposed_provenance(flag)), 0);
                }
            };
            thread::spawn(life).join().unwrap();
            assert!(done);
        }
    });
}

fn a_context_waits_for_a_frame_of_another_display() {
    on_mesa_and_on_fenceline(|_| {
        let other = Display::on_device(*Device::all().unwrap().last().unwrap()).unwrap().initialize().unwrap();
        let waiter = Context::new(other).unwrap();
        let display = Display::surfaceless().unwrap().initialize().unwrap();
        let drawer = Context::new(display).unwrap();
        drawer.long_draw(Duration::from_millis(200), DRAWN);
        let fence = display.fence().unwrap();
        waiter.make_current().unwrap();
        assert_eq!(fence.server_wait(), Ok(()));
        waiter.clear(DRAWN);
        assert_eq!(waiter.pixels()[0], DRAWN);
        assert_signaled(fence);
        assert_eq!(display.fence(), Err(Error::BAD_MATCH), "a fence needs a context of its own display");
    });
}

fn a_context_waits_for_any_sync_of_another_display() {
    let (other, display) = (software_display(), display());
    for kind in gates().filter(|&kind| kind != Kind::Client) {
        let subject = Subject::new(display, kind).unwrap();
        let sync = subject.sync;
        let waiter = Blocked::after(
            move || Context::new(other).unwrap(),
            move |context| sync.server_wait().map(|()| (context.finish(), sync.is_signaled()).1),
        );
        subject.fire().unwrap();
        assert_eq!(waiter.join(), Ok(Ok(true)));
    }
}
