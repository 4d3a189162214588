//! What each type accepts at creation, and what it answers to a query.

use std::ptr::null_mut;

use fenceline_tests::prelude::*;
use fenceline_tests::software_display;

pub fn tests() -> Vec<Test> {
    let all = tests![
        each_type_reports_its_type_and_condition,
        a_sync_created_signalled_needs_no_context,
        a_status_of_unsignalled_is_the_default,
        a_fence_command_needs_a_current_context,
        a_fence_command_needs_a_context_of_the_same_display,
        an_unknown_type_is_a_bad_parameter_in_core_and_a_bad_attribute_in_khr,
        a_type_refuses_attributes_that_are_not_its_own,
        a_status_must_be_signalled_or_unsignalled,
        a_wide_attribute_is_not_cut_to_32_bits,
        a_list_may_have_64_pairs_and_no_more,
        a_failed_query_leaves_its_output_alone,
        a_query_needs_an_output,
        a_cl_sync_without_an_event_is_signalled_in_core_and_refused_in_khr,
    ];
    all.into_iter().map(Test::shares_process).collect()
}

type Create = fn(Display, EGLenum, &[(EGLenum, EGLAttrib)]) -> Result<SyncObject, Error>;

const CREATES: [Create; 3] = [Display::create_sync, Display::create_sync_khr, Display::create_sync_64];
const SIGNALED: (EGLenum, EGLAttrib) = (EGL_SYNC_STATUS, EGL_SIGNALED as EGLAttrib);
const UNSIGNALED: (EGLenum, EGLAttrib) = (EGL_SYNC_STATUS, EGL_UNSIGNALED as EGLAttrib);

/// Each of the types, with each of the three entry points.
fn each_way(types: Vec<EGLenum>) -> impl Iterator<Item = (EGLenum, Create)> {
    types.into_iter().inspect(|kind| eprintln!("type {kind:#x}")).flat_map(|kind| CREATES.map(|create| (kind, create)))
}

fn each_type_reports_its_type_and_condition() {
    let display = display();
    let _context = Context::new(display).unwrap();
    for (kind, create) in each_way(all_types()) {
        let condition = match kind {
            EGL_SYNC_REUSABLE_KHR => Err(Error::BAD_MATCH),
            EGL_SYNC_CLIENT_EXT => Ok(EGL_SYNC_CLIENT_SIGNAL_EXT),
            _ => Ok(EGL_SYNC_PRIOR_COMMANDS_COMPLETE),
        };
        for attribs in [&[][..], &[SIGNALED]] {
            let sync = create(display, kind, attribs).unwrap();
            assert_eq!(sync.attrib(EGL_SYNC_TYPE), Ok(kind));
            assert_eq!(sync.attrib(EGL_SYNC_CONDITION), condition);
            sync.destroy().unwrap();
        }
    }
}

fn a_sync_created_signalled_needs_no_context() {
    let display = display();
    for (kind, create) in each_way(all_types()) {
        assert_signaled(create(display, kind, &[SIGNALED]).unwrap());
    }
}

fn a_status_of_unsignalled_is_the_default() {
    let display = display();
    for (kind, create) in each_way(vec![EGL_SYNC_REUSABLE_KHR, EGL_SYNC_CLIENT_EXT]) {
        assert_pending(create(display, kind, &[]).unwrap());
        assert_pending(create(display, kind, &[UNSIGNALED]).unwrap());
    }
}

fn assert_no_fence_command(display: Display) {
    for (kind, create) in each_way(command_types()) {
        assert_eq!(create(display, kind, &[]), Err(Error::BAD_MATCH));
        assert_eq!(create(display, kind, &[UNSIGNALED]), Err(Error::BAD_MATCH));
        let sync = create(display, kind, &[SIGNALED]).unwrap();
        assert_eq!(sync.rearm(&[]), Err(Error::BAD_MATCH));
        assert_signaled(sync);
    }
}

fn a_fence_command_needs_a_current_context() {
    let display = display();
    assert_no_fence_command(display);

    let context = Context::new(display).unwrap();
    assert_signals(display.fence().unwrap());
    std::thread::spawn(move || assert_no_fence_command(display)).join().unwrap();
    display.release_current().unwrap();
    assert_no_fence_command(display);

    context.make_current().unwrap();
    // SAFETY: it takes no arguments.
    assert_eq!(unsafe { egl().eglReleaseThread() }, EGL_TRUE);
    assert_no_fence_command(display);
}

fn a_fence_command_needs_a_context_of_the_same_display() {
    let _context = Context::new(software_display()).unwrap();
    assert_no_fence_command(display());
}

fn an_unknown_type_is_a_bad_parameter_in_core_and_a_bad_attribute_in_khr() {
    const EGL_SYNC_CUDA_EVENT_NV: EGLenum = 0x323C;
    const EGL_SYNC_NEW_FRAME_NV: EGLenum = 0x321F;
    let display = display();
    let _context = Context::new(display).unwrap();
    for kind in [0, EGL_NONE, EGL_SYNC_STATUS, EGL_SYNC_CUDA_EVENT_NV, EGL_SYNC_NEW_FRAME_NV, EGLenum::MAX] {
        assert_eq!(display.create_sync(kind, &[]), Err(Error::BAD_PARAMETER));
        assert_eq!(display.create_sync_khr(kind, &[]), Err(Error::BAD_ATTRIBUTE));
        assert_eq!(display.create_sync_64(kind, &[]), Err(Error::BAD_ATTRIBUTE));
    }
}

fn a_type_refuses_attributes_that_are_not_its_own() {
    let display = display();
    let _context = Context::new(display).unwrap();
    for (kind, create) in each_way(all_types()) {
        let mut strangers = vec![(0, 0), (EGL_WIDTH, 1), (EGL_SYNC_TYPE, kind as EGLAttrib), (EGL_CL_EVENT_HANDLE, 0)];
        if kind != EGL_SYNC_NATIVE_FENCE_ANDROID {
            strangers.push((EGL_SYNC_NATIVE_FENCE_FD_ANDROID, -1));
        }
        if kind != EGL_SYNC_METAL_SHARED_EVENT_ANGLE {
            strangers.push((EGL_SYNC_CONDITION, EGL_SYNC_PRIOR_COMMANDS_COMPLETE as EGLAttrib));
            strangers.extend(SharedEvent::from_raw(null_mut()).target(1));
        }
        let sync = create(display, kind, &[SIGNALED]).unwrap();
        for stranger in strangers {
            assert_eq!(create(display, kind, &[stranger]), Err(Error::BAD_ATTRIBUTE), "{stranger:x?}");
            assert_eq!(create(display, kind, &[SIGNALED, stranger]), Err(Error::BAD_ATTRIBUTE), "{stranger:x?}");
            assert_eq!(sync.rearm(&[stranger]), Err(Error::BAD_ATTRIBUTE), "{stranger:x?}");
        }
        assert_signaled(sync);
    }
}

fn a_status_must_be_signalled_or_unsignalled() {
    let display = display();
    let _context = Context::new(display).unwrap();
    for (kind, create) in each_way(all_types()) {
        for status in [0, 1, -1, EGL_NONE as EGLAttrib] {
            assert_eq!(create(display, kind, &[(EGL_SYNC_STATUS, status)]), Err(Error::BAD_ATTRIBUTE));
        }
    }
}

fn a_wide_attribute_is_not_cut_to_32_bits() {
    let display = display();
    let [status, signaled, none] = [EGL_SYNC_STATUS, EGL_SIGNALED, EGL_NONE].map(|token| token as EGLAttrib);
    let top = EGLAttrib::MIN;
    for list in [[status | top, signaled, none], [status, signaled | top, none], [none | top, 0, none]] {
        // SAFETY: the list is terminated.
        let sync = unsafe { egl().eglCreateSync(display.raw(), EGL_SYNC_REUSABLE_KHR, list.as_ptr()) };
        assert_eq!((sync, last_error()), (null_mut(), Some(Error::BAD_ATTRIBUTE)), "{list:x?}");
    }
}

fn a_list_may_have_64_pairs_and_no_more() {
    let display = display();
    for create in CREATES {
        assert_signaled(create(display, EGL_SYNC_FENCE, &[SIGNALED; 64]).unwrap());
        assert_eq!(create(display, EGL_SYNC_FENCE, &[SIGNALED; 65]), Err(Error::BAD_ATTRIBUTE));
    }
}

fn a_failed_query_leaves_its_output_alone() {
    let display = display();
    let fails = |sync: SyncObject, name: EGLenum, error| {
        let (mut wide, mut narrow) = (-7, -7);
        // SAFETY: both outputs are live.
        unsafe {
            assert_eq!(egl().eglGetSyncAttrib(display.raw(), sync.raw(), name as EGLint, &mut wide), EGL_FALSE);
            assert_eq!((last_error(), wide), (Some(error), -7));
            assert_eq!(egl().eglGetSyncAttribKHR(display.raw(), sync.raw(), name as EGLint, &mut narrow), EGL_FALSE);
            assert_eq!((last_error(), narrow), (Some(error), -7));
        }
    };
    for kind in all_types() {
        let sync = display.signaled_sync(kind).unwrap();
        for name in [0, EGL_NONE, EGL_SYNC_NATIVE_FENCE_FD_ANDROID, EGL_CL_EVENT_HANDLE] {
            fails(sync, name, Error::BAD_ATTRIBUTE);
        }
        sync.destroy().unwrap();
        fails(sync, EGL_SYNC_STATUS, Error::BAD_PARAMETER);
    }
    fails(display.reusable_sync().unwrap(), EGL_SYNC_CONDITION, Error::BAD_MATCH);
}

fn a_query_needs_an_output() {
    let display = display();
    let (sync, status) = (display.reusable_sync().unwrap().raw(), EGL_SYNC_STATUS as EGLint);
    // SAFETY: the specification gives a null output an error.
    unsafe {
        assert_eq!(egl().eglGetSyncAttrib(display.raw(), sync, status, null_mut()), EGL_FALSE);
        assert_eq!(last_error(), Some(Error::BAD_PARAMETER));
        assert_eq!(egl().eglGetSyncAttribKHR(display.raw(), sync, status, null_mut()), EGL_FALSE);
        assert_eq!(last_error(), Some(Error::BAD_PARAMETER));
    }
}

fn a_cl_sync_without_an_event_is_signalled_in_core_and_refused_in_khr() {
    let display = display();
    let sync = display.create_sync(EGL_SYNC_CL_EVENT, &[]).unwrap();
    assert_eq!(sync.attrib(EGL_SYNC_CONDITION), Ok(EGL_SYNC_CL_EVENT_COMPLETE));
    assert_eq!(sync.rearm(&[]), Err(Error::BAD_ATTRIBUTE));
    assert_signaled(sync);

    assert_eq!(display.create_sync_khr(EGL_SYNC_CL_EVENT, &[]), Err(Error::BAD_ATTRIBUTE));
    assert_eq!(display.create_sync_64(EGL_SYNC_CL_EVENT, &[]), Err(Error::BAD_ATTRIBUTE));
    for create in CREATES {
        assert_eq!(create(display, EGL_SYNC_CL_EVENT, &[(EGL_CL_EVENT_HANDLE, 0)]), Err(Error::BAD_ATTRIBUTE));
        assert_eq!(create(display, EGL_SYNC_CL_EVENT, &[SIGNALED]), Err(Error::BAD_ATTRIBUTE));
    }
}
