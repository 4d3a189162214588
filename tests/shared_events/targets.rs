//! The attributes of the ANGLE sync type: which event, which value and which condition.

use fenceline_tests::prelude::*;

use crate::{ANGLE, WATCH, each_event};

pub fn tests() -> Vec<Test> {
    let all = tests![
        a_watching_sync_signals_at_its_target_and_never_raises_the_event,
        the_default_target_is_the_value_at_creation_plus_one,
        a_missing_half_of_the_value_is_zero,
        a_half_is_not_sign_extended,
        a_rearm_keeps_the_event_and_aims_at_its_value_plus_one,
        a_rearm_takes_a_new_event_and_value,
        the_condition_is_one_of_two_and_never_changes,
        a_sync_created_signalled_leaves_the_event_alone,
    ];
    all.into_iter().map(Test::shares_process).collect()
}

const LOW: EGLenum = EGL_SYNC_METAL_SHARED_EVENT_SIGNAL_VALUE_LO_ANGLE;
const HIGH: EGLenum = EGL_SYNC_METAL_SHARED_EVENT_SIGNAL_VALUE_HI_ANGLE;

/// Checks that a watching sync signals at `target` exactly.
#[track_caller]
fn assert_aims_at(sync: SyncObject, event: SharedEvent, target: u64) {
    event.signal(target - 1).unwrap();
    assert_pending(sync);
    event.signal(target).unwrap();
    assert_signaled(sync);
}

fn a_watching_sync_signals_at_its_target_and_never_raises_the_event() {
    let display = display();
    let context = Context::new(display).unwrap();
    for event in each_event(display) {
        let syncs = [5, 6, u64::MAX].map(|target| display.watch_event(event, target).unwrap());
        context.finish();
        assert_eq!((syncs[0].wait(Duration::from_millis(10)), event.value()), (Ok(TimedOut), Ok(0)));
        assert_aims_at(syncs[0], event, 5);
        event.signal(100).unwrap();
        assert_signaled(syncs[1]);
        assert_signaled(display.watch_event(event, 99).unwrap());
        assert_aims_at(syncs[2], event, u64::MAX);
    }
}

fn the_default_target_is_the_value_at_creation_plus_one() {
    let display = display();
    let _context = Context::new(display).unwrap();
    for event in each_event(display) {
        for value in [0, 9, u64::from(u32::MAX), u64::MAX - 1] {
            event.signal(value).unwrap();
            let watcher = display.create_sync(ANGLE, &[event.attrib(), WATCH]).unwrap();
            assert_pending(watcher);
            assert_signals(display.create_sync(ANGLE, &[event.attrib()]).unwrap());
            assert_eq!(event.value(), Ok(value + 1));
            assert_signaled(watcher);
        }
    }
}

fn a_missing_half_of_the_value_is_zero() {
    let display = display();
    for event in each_event(display) {
        event.signal(3).unwrap();
        let watch = |half| display.create_sync(ANGLE, &[event.attrib(), WATCH, half]).unwrap();
        assert_signaled(watch((LOW, 0)));
        assert_signaled(watch((HIGH, 0)));
        assert_aims_at(watch((LOW, 8)), event, 8);
        assert_aims_at(watch((HIGH, 2)), event, 2 << 32);
        assert_signaled(watch((LOW, 9)));
    }
}

fn a_half_is_not_sign_extended() {
    let display = display();
    // A C program that keeps a half in an `int` passes it to the wide calls as a negative number.
    for create in [Display::create_sync_khr, Display::create_sync, Display::create_sync_64] {
        for (low, high, target) in [(i32::MIN, 0, 0x8000_0000), (-1, 1, 0x1_ffff_ffff), (1, -1, 0xffff_ffff_0000_0001)]
        {
            let sync = create(display, ANGLE, &[WATCH, (LOW, low as EGLAttrib), (HIGH, high as EGLAttrib)]).unwrap();
            assert_aims_at(sync, sync.copy_event().unwrap(), target);
        }
    }
}

fn a_rearm_keeps_the_event_and_aims_at_its_value_plus_one() {
    let display = display();
    let _context = Context::new(display).unwrap();
    for event in each_event(display) {
        let syncs = [display.watch_event(event, 1).unwrap(), display.signal_after_commands(event, 1).unwrap()];
        for value in [10, 20] {
            syncs.into_iter().for_each(assert_signals);
            event.signal(value).unwrap();
            syncs[0].rearm(&[]).unwrap();
            assert_pending(syncs[0]);
            syncs[1].rearm(&[]).unwrap();
            syncs.into_iter().for_each(assert_signals);
            assert_eq!(event.value(), Ok(value + 1));
        }
    }
}

fn a_rearm_takes_a_new_event_and_value() {
    let display = display();
    let sync = display.watch_event(display.create_event().unwrap(), 0).unwrap();
    for event in each_event(display) {
        event.signal(40).unwrap();
        sync.rearm(&[event.attrib()]).unwrap();
        assert_aims_at(sync, event, 41);
        sync.rearm(&[(LOW, 50)]).unwrap();
        assert_aims_at(sync, event, 50);
        sync.rearm(&event.target(7 << 32 | 1)).unwrap();
        assert_aims_at(sync, event, 7 << 32 | 1);
    }
}

fn the_condition_is_one_of_two_and_never_changes() {
    let display = display();
    let _context = Context::new(display).unwrap();
    let create = |condition| display.create_sync(ANGLE, &[(EGL_SYNC_CONDITION, condition as EGLAttrib), (LOW, 0)]);
    for condition in [0, EGL_SYNC_NATIVE_FENCE_SIGNALED_ANDROID, EGL_SYNC_CL_EVENT_COMPLETE] {
        assert_eq!(create(condition), Err(Error::BAD_ATTRIBUTE));
    }
    for condition in [EGL_SYNC_PRIOR_COMMANDS_COMPLETE, EGL_SYNC_METAL_SHARED_EVENT_SIGNALED_ANGLE] {
        let sync = create(condition).unwrap();
        assert_signals(sync);
        assert_eq!(sync.rearm(&[WATCH]), Err(Error::BAD_ATTRIBUTE));
        sync.rearm(&[]).unwrap();
        assert_eq!(sync.attrib(EGL_SYNC_CONDITION), Ok(condition));
    }
}

fn a_sync_created_signalled_leaves_the_event_alone() {
    let display = display();
    let context = Context::new(display).unwrap();
    for event in each_event(display) {
        let sync =
            display.create_sync(ANGLE, &[event.attrib(), (LOW, 5), (EGL_SYNC_STATUS, EGL_SIGNALED as _)]).unwrap();
        context.finish();
        assert_signaled(sync);
        assert_eq!(event.value(), Ok(0));
        sync.rearm(&[]).unwrap();
        assert_signals(sync);
        assert_eq!(event.value(), Ok(1));
    }
}
