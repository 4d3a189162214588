//! `EGL_KHR_debug`, and the one error state that Fenceline shares with Mesa.

use std::ptr::{null, null_mut};

use fenceline_client::debug::{Message, capture, capture_only};
use fenceline_tests::prelude::*;
use fenceline_tests::resources::FdLimit;

pub fn tests() -> Vec<Test> {
    tests![
        the_last_call_sets_the_error_whoever_serves_it.shares_process(),
        each_thread_has_its_own_error.shares_process(),
        each_error_sends_one_message_with_its_command_and_labels,
        mesas_errors_still_send_their_messages,
        a_label_ends_with_its_sync.shares_process(),
        a_disabled_kind_of_message_is_not_sent.shares_process(),
        running_out_of_fds_is_a_critical_message,
        a_fence_that_ends_in_error_signals_with_one_warning.needs(&[Need::SwSync]).shares_process(),
    ]
}

fn the_last_call_sets_the_error_whoever_serves_it() {
    let display = display();
    let (egl, dpy) = (egl(), display.raw());
    let (pending, signaled) =
        (display.reusable_sync().unwrap().raw(), display.signaled_sync(EGL_SYNC_FENCE).unwrap().raw());
    let status = EGL_SYNC_STATUS as EGLint;
    // SAFETY: each handle is live or null, and each output is live.
    let calls: [(_, &dyn Fn() -> bool, _); 12] = unsafe {
        [
            ("Mesa", &|| !egl.eglQueryString(dpy, EGL_VERSION as EGLint).is_null(), None),
            ("Mesa", &|| egl.eglDestroySurface(dpy, null_mut()) != 0, Some(Error::BAD_SURFACE)),
            ("libglvnd", &|| egl.eglTerminate(null_mut()) != 0, Some(Error::BAD_DISPLAY)),
            ("extensions", &|| !egl.eglQueryString(dpy, EGL_EXTENSIONS as EGLint).is_null(), None),
            ("context", &|| egl.eglDestroyContext(dpy, null_mut()) != 0, Some(Error::BAD_CONTEXT)),
            ("core", &|| egl.eglGetSyncAttrib(dpy, signaled, status, &mut 0) != 0, None),
            ("core", &|| egl.eglClientWaitSync(dpy, pending, 0, 0) != 0, None),
            ("core", &|| !egl.eglCreateSync(dpy, EGL_SYNC_FENCE, null()).is_null(), Some(Error::BAD_MATCH)),
            ("KHR", &|| egl.eglGetSyncAttribKHR(dpy, signaled, status, &mut 0) != 0, None),
            ("KHR", &|| egl.eglSignalSyncKHR(dpy, pending, 0) != 0, Some(Error::BAD_ATTRIBUTE)),
            ("EXT", &|| egl.eglUnsignalSyncEXT(dpy, pending, null()) != 0, Some(Error::BAD_ACCESS)),
            ("event", &|| egl.eglRetainSharedEventFENCELINE(null_mut()) != 0, Some(Error::BAD_PARAMETER)),
        ]
    };
    // Three in a row, since an error may lie hidden behind the second call's and come back after the third.
    for (first, first_call, _) in calls {
        for (second, second_call, _) in calls {
            for (third, third_call, error) in calls {
                first_call();
                second_call();
                assert_eq!((third_call(), last_error()), (error.is_none(), error), "{first}, {second}, {third}");
                assert_eq!(last_error(), None);
            }
        }
    }
}

fn each_thread_has_its_own_error() {
    let display = display();
    // SAFETY: the driver checks the handle.
    assert_eq!(unsafe { egl().eglDestroySync(display.raw(), null_mut()) }, EGL_FALSE);
    let other = std::thread::spawn(move || (last_error(), display.fence(), display.reusable_sync().is_ok()));
    assert_eq!(other.join().unwrap(), (None, Err(Error::BAD_MATCH), true));
    assert_eq!(last_error(), Some(Error::BAD_PARAMETER));
}

const THREAD_LABEL: usize = 0x7001;
const DISPLAY_LABEL: usize = 0x7002;
const SYNC_LABEL: usize = 0x7003;

fn labelled_display() -> Display {
    let display = display();
    // SAFETY: the display is live, and EGL never reads through a label.
    let results = unsafe {
        [
            egl().eglLabelObjectKHR(null_mut(), EGL_OBJECT_THREAD_KHR, null_mut(), THREAD_LABEL as _),
            egl().eglLabelObjectKHR(display.raw(), EGL_OBJECT_DISPLAY_KHR, display.raw(), DISPLAY_LABEL as _),
        ]
    };
    assert_eq!(results, [EGL_SUCCESS as EGLint; 2]);
    display
}

#[track_caller]
fn only_message<T>(call: impl FnOnce() -> T) -> Message {
    let [message] = capture(call).1.try_into().expect("one message");
    message
}

fn each_error_sends_one_message_with_its_command_and_labels() {
    let display = labelled_display();
    let sync = display.reusable_sync().unwrap();
    sync.label(SYNC_LABEL).unwrap();
    let cases: [(_, _, &dyn Fn() -> _); 9] = [
        ("eglCreateSync", DISPLAY_LABEL, &|| display.fence().err()),
        ("eglCreateSyncKHR", DISPLAY_LABEL, &|| display.create_sync_khr(0, &[]).err()),
        ("eglCreateSync64KHR", DISPLAY_LABEL, &|| display.create_sync_64(0, &[]).err()),
        ("eglGetSyncAttrib", SYNC_LABEL, &|| sync.attrib(0).err()),
        ("eglWaitSync", SYNC_LABEL, &|| sync.server_wait().err()),
        ("eglSignalSyncKHR", SYNC_LABEL, &|| sync.set_status(0).err()),
        ("eglClientSignalSyncEXT", SYNC_LABEL, &|| sync.client_signal(&[]).err()),
        ("eglUnsignalSyncEXT", SYNC_LABEL, &|| sync.rearm(&[]).err()),
        ("eglDupNativeFenceFDANDROID", SYNC_LABEL, &|| sync.dup_fence().err()),
    ];
    for (command, object_label, call) in cases {
        let mut error = None;
        let message = only_message(|| error = call());
        assert!(!message.text.is_empty());
        let (error, command, kind) = (error.unwrap().0, command.to_owned(), EGL_DEBUG_MSG_ERROR_KHR);
        let text = message.text.clone();
        assert_eq!(message, Message { error, command, kind, thread_label: THREAD_LABEL, object_label, text });
    }
    let other = only_message(|| std::thread::spawn(move || sync.rearm(&[])).join());
    assert_eq!((other.thread_label, other.object_label), (0, SYNC_LABEL));
    assert_eq!(capture(|| (sync.signal(), sync.wait(FOREVER), sync.destroy())).1, []);
}

fn mesas_errors_still_send_their_messages() {
    let display = labelled_display();
    let message = only_message(|| display.string(0));
    assert_eq!((Error(message.error), message.command.as_str()), (Error::BAD_PARAMETER, "eglQueryString"));
    assert_eq!((message.thread_label, message.object_label), (THREAD_LABEL, DISPLAY_LABEL));
}

fn a_label_ends_with_its_sync() {
    let display = display();
    let old = display.signaled_sync(EGL_SYNC_REUSABLE_KHR).unwrap();
    old.label(SYNC_LABEL).unwrap();
    old.rearm(&[]).unwrap();
    assert_eq!(only_message(|| old.attrib(0)).object_label, SYNC_LABEL);
    old.destroy().unwrap();
    let new = display.reusable_sync().unwrap();
    assert_eq!(old.label(SYNC_LABEL), Err(Error::BAD_PARAMETER));
    assert_eq!(SyncObject::from_raw(display, null_mut()).label(SYNC_LABEL), Err(Error::BAD_PARAMETER));
    assert_eq!(only_message(|| new.attrib(0)).object_label, 0);
    assert_ne!(only_message(|| old.attrib(0)).object_label, SYNC_LABEL);
}

fn a_disabled_kind_of_message_is_not_sent() {
    let display = display();
    let others = [EGL_DEBUG_MSG_CRITICAL_KHR, EGL_DEBUG_MSG_WARN_KHR, EGL_DEBUG_MSG_INFO_KHR];
    assert_eq!(capture_only(&others, || display.fence()), (Err(Error::BAD_MATCH), vec![]));
    assert_eq!(capture_only(&[EGL_DEBUG_MSG_ERROR_KHR], || display.fence()).1.len(), 1);
}

fn running_out_of_fds_is_a_critical_message() {
    let event = display().create_event().unwrap();
    let _full = FdLimit::full();
    let message = only_message(|| event.dup_fd());
    assert_eq!((Error(message.error), message.kind), (Error::BAD_ALLOC, EGL_DEBUG_MSG_CRITICAL_KHR));
}

fn a_fence_that_ends_in_error_signals_with_one_warning() {
    let display = display();
    for blocks in [false, true] {
        let fence = HeldFence::pending();
        let sync = display.import_fence(fence.fd()).unwrap();
        sync.label(SYNC_LABEL).unwrap();
        let message = only_message(|| {
            let waiter = blocks.then(|| Blocked::on(move || sync.wait(FOREVER)));
            drop(fence);
            assert!(waiter.is_none_or(|waiter| waiter.join() == Ok(Satisfied)));
            assert_signaled(sync);
        });
        assert_eq!((message.error, message.kind), (EGL_SUCCESS, EGL_DEBUG_MSG_WARN_KHR));
        assert_eq!(message.object_label, SYNC_LABEL);
    }
}
