//! `cl_khr_egl_event`: an OpenCL event that follows a sync.

use std::ptr::null_mut;
use std::time::Duration;

use fenceline_client::opencl::{self, CL_COMMAND_EGL_FENCE_SYNC_OBJECT_KHR, CL_INVALID_EGL_OBJECT_KHR, Churn, Event};
use fenceline_client::tokens::*;
use fenceline_client::{Context, Display, SyncObject, manifest};
use fenceline_tests::{
    Blocked, Kind, Subject, Test, compute, display, during_draw, eventually, paths, software_display, test, tests,
};
use opencl_sys::*;

use crate::{MACHINES, sharing};

pub fn tests() -> Vec<Test> {
    let shared = tests![
        the_extension_is_in_all_four_lists_once,
        an_extension_list_respects_the_room_that_it_is_given,
        a_linked_event_reports_what_the_text_gives,
        only_a_linked_event_refuses_a_status,
        a_gated_kernel_waits_for_a_sync_of_any_type_and_its_caller_does_not,
        a_linked_event_completes_only_after_the_drawing,
        a_linked_event_follows_the_arming_that_it_was_made_from,
        a_linked_event_outlives_its_sync,
        a_linked_event_may_be_released_while_pending,
        terminate_ends_every_linked_event,
        bad_handles_make_no_linked_event,
        a_sync_on_a_linked_event_that_reads_complete_is_signalled,
    ];
    let mut tests = sharing(shared);
    let once = |test: Test| test.with_layer().with_pocl().needs(MACHINES);
    tests.extend([
        once(test!(opencl_may_start_before_egl)),
        once(test!(the_layer_changes_nothing_on_mesa)),
        once(test!(the_layer_changes_nothing_when_disabled)).env("FENCELINE_DISABLE", "1"),
    ]);
    tests
}

const NAME: &str = "cl_khr_egl_event";

fn try_link(sync: SyncObject) -> opencl::Result<Event> {
    compute().platform.egl_events().expect("the layer offers its function").create(&compute().context, sync)
}

fn link(sync: SyncObject) -> Event {
    try_link(sync).unwrap()
}

#[track_caller]
fn expect_complete(event: &Event) {
    eventually("the event completes", || event.status() == Ok(CL_COMPLETE));
}

/// The platform's and the device's extensions, each as a string and with versions.
fn lists() -> [Vec<String>; 4] {
    let (platform, device) = (compute().platform, compute().device);
    let names = |list: Vec<(String, u32)>| list.into_iter().map(|(name, _)| name).collect();
    [
        platform.extensions().unwrap(),
        names(platform.extensions_with_version().unwrap()),
        device.extensions().unwrap(),
        names(device.extensions_with_version().unwrap()),
    ]
}

fn the_extension_is_in_all_four_lists_once() {
    display();
    let vendors = ["cl_khr_icd", "cl_khr_icd", "cl_khr_byte_addressable_store", "cl_khr_byte_addressable_store"];
    for (list, vendors) in lists().iter().zip(vendors) {
        assert_eq!(list.iter().filter(|name| *name == NAME).count(), 1, "{list:?}");
        assert!(list.iter().any(|name| name == vendors), "{list:?}");
    }
    for list in [compute().platform.extensions_with_version(), compute().device.extensions_with_version()] {
        assert!(list.unwrap().contains(&(NAME.to_owned(), make_version(1, 0, 0))));
    }
}

fn an_extension_list_respects_the_room_that_it_is_given() {
    display();
    for name in [CL_DEVICE_EXTENSIONS, CL_DEVICE_EXTENSIONS_WITH_VERSION] {
        let (get, device) = (opencl::api().unwrap().clGetDeviceInfo, compute().device.raw());
        let (mut bytes, mut size) = (vec![0xAA_u8; 1 << 16], 0);
        // SAFETY: the device is live, and `bytes` has more room than is ever stated.
        unsafe {
            assert_eq!(get(device, name, 0, null_mut(), &mut size), CL_SUCCESS);
            assert!(size < bytes.len());
            assert_eq!(get(device, name, size - 1, bytes.as_mut_ptr().cast(), null_mut()), CL_INVALID_VALUE);
            assert_eq!(bytes[size - 1], 0xAA);
            assert_eq!(get(device, name, size, bytes.as_mut_ptr().cast(), null_mut()), CL_SUCCESS);
        }
        assert_eq!(bytes[size - 1..=size], [0, 0xAA]);
    }
}

fn a_linked_event_reports_what_the_text_gives() {
    let sync = display().reusable_sync().unwrap();
    let event = link(sync);
    for status in [CL_SUBMITTED, CL_COMPLETE] {
        assert_eq!(event.status(), Ok(status));
        assert_eq!(event.command_type(), Ok(CL_COMMAND_EGL_FENCE_SYNC_OBJECT_KHR));
        assert_eq!(event.queue(), Ok(0));
        assert_eq!(event.context(), Ok(compute().context.raw() as usize));
        drop(event.clone());
        sync.signal().unwrap();
        event.wait().unwrap();
    }
    assert_eq!(link(sync).status(), Ok(CL_COMPLETE));
}

fn only_a_linked_event_refuses_a_status() {
    // Over many rounds a user event is sure to get the address of a linked event that has gone.
    for _ in 0..50 {
        let sync = display().reusable_sync().unwrap();
        let linked = link(sync);
        assert_eq!(linked.complete(), Err(opencl::Error(CL_INVALID_EVENT)));
        assert_eq!(linked.status(), Ok(CL_SUBMITTED));
        sync.signal().unwrap();
        linked.wait().unwrap();
        assert_eq!(linked.complete(), Err(opencl::Error(CL_INVALID_EVENT)));
        drop(linked);

        let plain = compute().context.user_event().unwrap();
        assert_eq!(plain.command_type(), Ok(CL_COMMAND_USER));
        assert_eq!(plain.complete(), Ok(()));
    }
}

fn a_gated_kernel_waits_for_a_sync_of_any_type_and_its_caller_does_not() {
    let (display, cl) = (display(), compute());
    let (queue, mut churn) = (cl.queue(), Churn::new(&cl.context).unwrap());
    churn.enqueue(&queue, 0, 1, &[]).unwrap().wait().unwrap();
    for (seed, kind) in (1..).zip(Kind::held()) {
        let subject = Subject::new(display, kind).unwrap();
        let kernel = churn.enqueue(&queue, seed, 1, &[&link(subject.sync)]).unwrap();
        queue.flush().unwrap();
        let waited = kernel.clone();
        let waiter = Blocked::on(move || waited.wait());
        std::thread::sleep(Duration::from_millis(50));
        assert!(kernel.status().unwrap() >= CL_SUBMITTED, "{kind:?}");

        subject.fire().unwrap();
        assert_eq!(waiter.join(), Ok(()), "{kind:?}");
        assert_eq!(churn.result(&queue), Ok(Churn::expected(seed)), "{kind:?}");
    }
}

fn a_linked_event_completes_only_after_the_drawing() {
    let display = display();
    let (context, queue) = (Context::new(display).unwrap(), compute().queue());
    for kind in Kind::drawn() {
        let gate = || queue.marker(&[&link(Subject::new(display, kind).unwrap().sync)]).unwrap();
        let (marker, drawing) = during_draw(&context, gate);
        marker.wait().unwrap();
        assert!(drawing.is_finished(), "{kind:?}");
    }
}

fn a_linked_event_follows_the_arming_that_it_was_made_from() {
    for kind in Kind::held() {
        let mut subject = Subject::new(display(), kind).unwrap();
        let first = link(subject.sync);
        subject.fire().unwrap();
        let between = link(subject.sync);
        subject.rearm().unwrap();
        let second = link(subject.sync);
        expect_complete(&first);
        expect_complete(&between);
        assert_eq!(second.status(), Ok(CL_SUBMITTED), "{kind:?}");
        subject.fire().unwrap();
        expect_complete(&second);
    }
}

fn a_linked_event_outlives_its_sync() {
    for kind in Kind::held() {
        let subject = Subject::new(display(), kind).unwrap();
        let event = link(subject.sync);
        subject.sync.destroy().unwrap();
        // Destroying releases the waiters of these two, as nothing else ever could.
        if !matches!(kind, Kind::Reusable | Kind::Client) {
            std::thread::sleep(Duration::from_millis(20));
            assert_eq!(event.status(), Ok(CL_SUBMITTED), "{kind:?}");
            subject.fire().unwrap();
        }
        expect_complete(&event);
    }
}

fn a_linked_event_may_be_released_while_pending() {
    let (sync, queue) = (display().reusable_sync().unwrap(), compute().queue());
    drop(link(sync));
    let marker = queue.marker(&[&link(sync)]).unwrap();
    queue.flush().unwrap();
    sync.signal().unwrap();
    expect_complete(&marker);
}

fn terminate_ends_every_linked_event() {
    let display = display();
    let subjects: Vec<_> = Kind::held().map(|kind| Subject::new(display, kind).unwrap()).collect();
    let events: Vec<_> = subjects.iter().map(|subject| link(subject.sync)).collect();
    display.terminate().unwrap();
    for ((kind, subject), event) in Kind::held().zip(&subjects).zip(&events) {
        if !matches!(kind, Kind::Reusable | Kind::Client) {
            assert_ne!(event.status(), Ok(CL_COMPLETE), "{kind:?} completed before its work");
            subject.fire().unwrap();
        }
        eventually("the event ends", || event.status().unwrap() <= CL_COMPLETE);
    }
}

fn bad_handles_make_no_linked_event() {
    let other = software_display();
    let (foreign, display) = (other.reusable_sync().unwrap(), display());
    let (sync, stale) = (display.signaled_sync(EGL_SYNC_FENCE).unwrap(), display.reusable_sync().unwrap());
    stale.destroy().unwrap();
    let refused = |display, sync| try_link(SyncObject::from_raw(display, sync)).err();
    let invalid = Some(opencl::Error(CL_INVALID_EGL_OBJECT_KHR));
    for handle in [null_mut(), 0x1234 as _, stale.raw(), foreign.raw()] {
        assert_eq!(refused(display, handle), invalid, "sync {handle:?}");
    }
    for handle in [null_mut(), 0x1234 as _, other.raw()] {
        assert_eq!(refused(Display::from_raw(handle), sync.raw()), invalid, "display {handle:?}");
    }
    other.terminate().unwrap();
    assert_eq!(refused(other, foreign.raw()), invalid);

    let (create, queue, mut code) = (compute().platform.egl_events().unwrap().0, compute().queue(), CL_SUCCESS);
    // SAFETY: the function must refuse a context that is none, and its code may be null.
    unsafe {
        // PoCL cannot tell one kind of object from another.
        for context in [null_mut()].into_iter().chain(compute().is_rusticl().then_some(queue.raw())) {
            assert!(create(context, sync.raw(), display.raw(), &mut code).is_null());
            assert_eq!(code, CL_INVALID_CONTEXT);
        }
        assert!(create(compute().context.raw(), null_mut(), display.raw(), null_mut()).is_null());
        assert!(!create(compute().context.raw(), sync.raw(), display.raw(), null_mut()).is_null());
    }
}

fn a_sync_on_a_linked_event_that_reads_complete_is_signalled() {
    let display = display();
    for round in 0..300 {
        let source = display.reusable_sync().unwrap();
        let event = link(source);
        let before = (round % 2 == 0).then(|| display.cl_sync(&event).unwrap());
        source.signal().unwrap();
        assert_eq!(event.status(), Ok(CL_COMPLETE));
        let sync = before.unwrap_or_else(|| display.cl_sync(&event).unwrap());
        assert_eq!(sync.is_signaled(), Ok(true), "round {round}");
        [source, sync].into_iter().for_each(|sync| sync.destroy().unwrap());
    }
}

fn opencl_may_start_before_egl() {
    // Nothing has loaded libEGL yet, as in a program that links it but sets up OpenCL first.
    assert!(lists().iter().all(|list| list.iter().any(|name| name == NAME)));
    let events = compute().platform.egl_events().unwrap();
    let sync = display().reusable_sync().unwrap();
    let event = events.create(&compute().context, sync).unwrap();
    sync.signal().unwrap();
    expect_complete(&event);
}

fn the_layer_changes_nothing_on_mesa() {
    let mesa = paths::scratch().join("mesa.json");
    manifest::write(&mesa, manifest::MESA).unwrap();
    // SAFETY: the process has one thread so far.
    unsafe { std::env::set_var(manifest::VARIABLE, mesa) };
    expect_no_change();
}

fn the_layer_changes_nothing_when_disabled() {
    expect_no_change();
}

fn expect_no_change() {
    assert_eq!(Display::surfaceless().unwrap().initialize().unwrap().vendor().unwrap(), "Mesa Project");
    assert!(lists().iter().all(|list| !list.is_empty() && list.iter().all(|name| name != NAME)));
    let event = compute().context.user_event().unwrap();
    assert_eq!((event.command_type(), event.complete()), (Ok(CL_COMMAND_USER), Ok(())));
}
