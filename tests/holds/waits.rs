//! The wait returns at once, and the commands behind it run at the signal and no sooner.

use std::ffi::c_void;
use std::sync::Mutex;

use fenceline_tests::prelude::*;
use fenceline_tests::{Machine, Syncobj, compute, during_draw, shared_page, software_display};
use nix::unistd::{Pid, gettid};
use opencl_sys::CL_OUT_OF_RESOURCES;

use crate::drawer::*;
use crate::gate::*;
use crate::{EACH_RENDERER, on_each_renderer};

pub fn tests() -> Vec<Test> {
    let everywhere = tests![
        a_thread_may_signal_the_sync_that_its_context_waits_for.shares_process(),
        three_queued_frames_each_finish_only_after_their_own_value.shares_process(),
        a_thread_may_complete_the_cl_event_that_its_context_waits_for.on_each_opencl(&[Need::Host]).variant(
            "on_a_gpu",
            &[("OCL_ICD_VENDORS", "pocl.icd")],
            &[Need::Gpu]
        ),
        a_cl_event_that_ends_in_error_ends_the_hold.on_each_opencl(&[Need::Host]),
        a_wait_that_is_sure_to_end_holds_nothing.needs(EACH_RENDERER),
        a_point_and_a_syncobj_behind_a_hold_promise_nothing_before_the_signal
            .needs(&[Need::On(&[Machine::Virtio, Machine::Virgl]), Need::Syncobjs])
            .shares_process(),
        on_a_gpu_a_hold_ends_when_its_point_is_submitted.needs(&[Need::Gpu, Need::Syncobjs]).shares_process(),
    ];
    let others = tests![
        nothing_behind_the_wait_runs_before_the_signal,
        what_came_before_the_wait_is_not_held,
        the_commands_run_with_no_further_call,
        the_commands_run_though_the_context_is_no_longer_current,
        every_wait_must_end_whatever_the_order_of_the_signals,
        a_reusable_sync_that_is_reset_at_once_still_ends_the_hold,
        a_rearm_does_not_change_what_the_context_waits_for,
        one_held_context_does_not_delay_another,
        a_wait_for_a_fence_behind_another_contexts_hold_holds_too,
        a_sync_of_another_display_holds_too,
        in_a_compatibility_context_the_next_command_blocks,
        synchronous_debug_output_stays_on_the_callers_thread,
        synchronous_debug_output_may_be_turned_on_during_a_hold,
    ];
    [everywhere, on_each_renderer(others)].concat()
}

fn wait_clear_and_signal(kind: Kind) {
    let display = display();
    for profile in Profile::RECORDED {
        let _drawer = Drawer::with(display, profile);
        let gate = hold_on(display, kind);
        clear(GREEN);
        gl!(Flush());
        assert_pending(gate.sync);
        gate.open();
        assert_shows(GREEN);
        assert_signaled(gate.sync);
    }
}

fn a_thread_may_signal_the_sync_that_its_context_waits_for() {
    HOLDING.into_iter().for_each(wait_clear_and_signal);
}

fn a_thread_may_complete_the_cl_event_that_its_context_waits_for() {
    wait_clear_and_signal(Kind::Cl);
}

fn a_cl_event_that_ends_in_error_ends_the_hold() {
    let (display, event) = (display(), compute().context.user_event().unwrap());
    let _drawer = Drawer::new(display);
    display.cl_sync(&event).unwrap().server_wait().unwrap();
    clear(GREEN);
    let fence = display.fence().unwrap();
    event.set_status(CL_OUT_OF_RESOURCES).unwrap();
    assert_signals(fence);
    assert_shows(GREEN);
}

fn three_queued_frames_each_finish_only_after_their_own_value() {
    let display = display();
    let viewer = Drawer::new(display);
    let _drawer = viewer.sharing();
    let (input, output) = (display.create_event().unwrap(), display.create_event().unwrap());
    let frames = [(1, RED), (2, GREEN), (3, BLUE)].map(|(value, color)| (value, color, texture(BLANK)));
    gl!(Finish());
    for (value, color, target) in frames {
        let ready = display.watch_event(input, value).unwrap();
        ready.server_wait().unwrap();
        framebuffer(target);
        clear(color);
        [ready, display.signal_after_commands(output, value).unwrap()].iter().for_each(|sync| sync.destroy().unwrap());
        gl!(Flush());
    }
    viewer.make_current();
    for (value, color, target) in frames {
        settle();
        assert_eq!((color_of(target), output.value()), (BLANK, Ok(value - 1)));
        input.signal(value).unwrap();
        assert_eq!(output.wait(value, PATIENCE), Ok(Satisfied));
        assert_eq!(color_of(target), color);
    }
}

fn a_wait_that_is_sure_to_end_holds_nothing() {
    let display = display();
    let (other, drawer) = (Context::new(display).unwrap(), Drawer::new(display));
    for kind in HOLDING {
        let gate = Gated::new(display, kind);
        gate.open();
        gate.sync.server_wait().unwrap();
    }
    for kind in command_types().into_iter().filter(|&kind| kind != EGL_SYNC_METAL_SHARED_EVENT_ANGLE) {
        other.make_current().unwrap();
        let (fence, _) = during_draw(&other, || display.create_sync(kind, &[]).unwrap());
        drawer.make_current();
        fence.server_wait().unwrap();
        clear(GREEN);
        assert_shows(GREEN);
    }
    assert_eq!(hold_threads(), 0);
}

fn nothing_behind_the_wait_runs_before_the_signal() {
    let display = display();
    for kind in HOLDING {
        let viewer = Drawer::new(display);
        let drawer = viewer.sharing();
        let gate = hold_on(display, kind);
        clear(GREEN);
        let fences: Vec<_> = command_types().iter().map(|&kind| display.create_sync(kind, &[]).unwrap()).collect();
        for fence in &fences {
            assert_eq!(fence.wait_with(EGL_SYNC_FLUSH_COMMANDS_BIT, Duration::from_millis(2)), Ok(TimedOut));
        }
        viewer.make_current();
        settle();
        assert_eq!(color_of(drawer.texture), BLANK);
        fences.iter().copied().for_each(assert_pending);
        gate.open();
        fences.into_iter().for_each(assert_signals);
        assert_eq!(color_of(drawer.texture), GREEN);
    }
}

fn what_came_before_the_wait_is_not_held() {
    let display = display();
    let context = Context::new(display).unwrap();
    let event = display.create_event().unwrap();
    context.long_draw(Duration::from_millis(30), DRAWN);
    let (fence, _raise) = (display.fence().unwrap(), display.signal_after_commands(event, 1).unwrap());
    let gate = hold(display);
    context.clear(GREEN);
    let later = display.fence().unwrap();
    assert_signals(fence);
    assert_eq!(event.wait(1, PATIENCE), Ok(Satisfied));
    assert_pending(later);
    gate.open();
    assert_signals(later);
}

/// The end of the frame shows in the event's shared page, which takes no EGL call to read.
fn runs_unprompted(leave: fn(Display)) {
    let display = display();
    for kind in HOLDING {
        let (drawer, page) = (Drawer::new(display), shared_page::timeline(0));
        let gate = hold_on(display, kind);
        clear(GREEN);
        display.signal_after_commands(display.import_event(&page).unwrap(), 1).unwrap();
        leave(display);
        settle();
        assert_eq!(shared_page::value(&page), 0);
        gate.open();
        eventually("the frame ends", || shared_page::value(&page) == 1);
        drawer.make_current();
        assert_shows(GREEN);
    }
}

fn the_commands_run_with_no_further_call() {
    runs_unprompted(|_| ());
}

fn the_commands_run_though_the_context_is_no_longer_current() {
    runs_unprompted(|display| display.release_current().unwrap());
    // SAFETY: it takes no arguments.
    runs_unprompted(|_| assert_eq!(unsafe { egl().eglReleaseThread() }, EGL_TRUE));
}

fn every_wait_must_end_whatever_the_order_of_the_signals() {
    let display = display();
    let _drawer = Drawer::new(display);
    for (last, color) in [RED, GREEN, BLUE].into_iter().enumerate() {
        let gates = [Kind::Reusable, Kind::Watching, Kind::Reusable].map(|kind| hold_on(display, kind));
        clear(color);
        let fence = display.fence().unwrap();
        (0..3).rev().filter(|&index| index != last).for_each(|index| gates[index].open());
        settle();
        assert_pending(fence);
        gates[last].open();
        assert_signals(fence);
        assert_shows(color);
    }
}

fn a_reusable_sync_that_is_reset_at_once_still_ends_the_hold() {
    let display = display();
    let _drawer = Drawer::new(display);
    // The second wait is still queued behind the first when its sync is signalled and reset.
    let gates = [hold(display), hold(display)];
    clear(GREEN);
    for gate in gates.iter().rev() {
        gate.open();
        gate.sync.set_status(EGL_UNSIGNALED).unwrap();
    }
    assert_shows(GREEN);
}

fn a_rearm_does_not_change_what_the_context_waits_for() {
    let display = display();
    let _drawer = Drawer::new(display);
    let first = hold(display);
    let mut second = hold_on(display, Kind::Watching);
    clear(GREEN);
    second.open();
    assert_signals(second.sync);
    second.rearm();
    first.open();
    assert_shows(GREEN);
    assert_pending(second.sync);
}

fn one_held_context_does_not_delay_another() {
    let display = display();
    let start = |color| {
        let (drawer, gate) = (Drawer::new(display), hold(display));
        clear(color);
        (drawer, gate, display.fence().unwrap(), color)
    };
    let held = [RED, GREEN, BLUE].map(start);
    for (drawer, gate, fence, color) in held.iter().rev() {
        assert_pending(*fence);
        gate.open();
        assert_signals(*fence);
        drawer.make_current();
        assert_shows(*color);
    }
}

fn a_wait_for_a_fence_behind_another_contexts_hold_holds_too() {
    let display = display();
    for kind in command_types() {
        let consumer = Drawer::new(display);
        let copier = Profile::Es.copier();
        let producer = consumer.sharing();
        let gate = hold(display);
        clear(GREEN);
        let produced = display.create_sync(kind, &[]).unwrap();
        consumer.make_current();
        produced.server_wait().unwrap();
        show(copier, producer.texture);
        let consumed = display.fence().unwrap();
        settle();
        assert_pending(consumed);
        gate.open();
        assert_signals(consumed);
        assert_shows(GREEN);
    }
}

fn a_sync_of_another_display_holds_too() {
    let (other, display) = (software_display(), display());
    for (own, foreign) in [(display, other), (other, display)] {
        let _drawer = Drawer::new(own);
        for (kind, color) in HOLDING.into_iter().zip([RED, GREEN]) {
            let gate = hold_on(foreign, kind);
            clear(color);
            let fence = own.fence().unwrap();
            settle();
            assert_pending(fence);
            gate.open();
            assert_shows(color);
        }
    }
}

fn a_point_and_a_syncobj_behind_a_hold_promise_nothing_before_the_signal() {
    let display = display();
    let _drawer = Drawer::new(display);
    let gate = hold(display);
    clear(GREEN);
    let fence = display.fence().unwrap();
    let syncobj = Syncobj::open(fence.dup_syncobj().unwrap());
    settle();
    assert!(!syncobj.is_available(0));
    let (timeline, point) = blocks(&gate, || fence.dup_timeline_point()).unwrap();
    let timeline = Syncobj::open(timeline);
    assert!(timeline.reaches_within(point, PATIENCE) && syncobj.signals_within(PATIENCE));
    assert_shows(GREEN);
}

fn on_a_gpu_a_hold_ends_when_its_point_is_submitted() {
    let display = display();
    let (consumer, producer) = (Drawer::new(display), Context::new(display).unwrap());
    let (event, mut value) = (display.create_event().unwrap(), 0);
    let (fence, drawing) = during_draw(&producer, || {
        value += 1;
        consumer.make_current();
        display.watch_event(event, value).unwrap().server_wait().unwrap();
        gl!(ClearColor(0.0, 1.0, 0.0, 1.0));
        producer.make_current().unwrap();
        display.signal_after_commands(event, value).unwrap();
        consumer.make_current();
        assert_eq!(gl!(GetError()), gl::NO_ERROR);
        let fence = display.fence().unwrap();
        producer.make_current().unwrap();
        fence
    });
    assert_signals(fence);
    assert!(drawing.is_finished());
}

fn in_a_compatibility_context_the_next_command_blocks() {
    let display = display();
    let _drawer = Drawer::with(display, Profile::Compatibility);
    for (kind, color) in HOLDING.into_iter().zip([RED, GREEN]) {
        let gate = hold_on(display, kind);
        blocks(&gate, || clear(color));
        assert_shows(color);
    }
}

/// Sets a debug callback, and returns the threads on which it has run.
fn debug_threads() -> &'static Mutex<Vec<Pid>> {
    extern "system" fn note(
        _: u32,
        kind: u32,
        _: u32,
        _: u32,
        _: i32,
        _: *const std::ffi::c_char,
        threads: *mut c_void,
    ) {
        if kind == gl::DEBUG_TYPE_ERROR {
            // SAFETY: it is the pointer that was set with this function.
            unsafe { &*threads.cast::<Mutex<Vec<Pid>>>() }.lock().unwrap().push(gettid());
        }
    }
    let threads = &*Box::leak(Box::new(Mutex::new(Vec::new())));
    gl!(Enable(gl::DEBUG_OUTPUT); DebugMessageCallback(Some(note), std::ptr::from_ref(threads).cast()));
    threads
}

fn synchronous_debug_output_stays_on_the_callers_thread() {
    let display = display();
    for profile in Profile::RECORDED {
        let _drawer = Drawer::with(display, profile);
        let threads = debug_threads();
        gl!(Enable(gl::DEBUG_OUTPUT_SYNCHRONOUS));
        let gate = hold(display);
        blocks(&gate, || gl!(Clear(!0)));
        assert_eq!(*threads.lock().unwrap(), [gettid()]);
    }
}

fn synchronous_debug_output_may_be_turned_on_during_a_hold() {
    let display = display();
    let _drawer = Drawer::new(display);
    let threads = debug_threads();
    let gate = hold(display);
    blocks(&gate, || gl!(Enable(gl::DEBUG_OUTPUT_SYNCHRONOUS); Clear(!0)));
    assert_eq!(*threads.lock().unwrap(), [gettid()]);
}
