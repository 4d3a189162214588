//! An event's value, as signals and waits from the CPU see it.

use std::os::fd::AsRawFd;
use std::thread;

use fenceline_tests::prelude::*;

use crate::each_event;

pub fn tests() -> Vec<Test> {
    let all = tests![
        the_value_rises_through_the_whole_range_and_never_falls,
        a_wait_may_start_before_its_value_is_promised,
        a_wait_times_out_and_never_early,
        sharing_an_event_keeps_its_value_and_its_waiters,
        racing_signals_leave_the_highest_value,
        the_fd_is_a_syncobj_where_a_device_has_them,
    ];
    all.into_iter().map(Test::shares_process).collect()
}

const STEPS: [u64; 9] = [1, 2, 1 << 31, (1 << 32) - 1, 1 << 32, (1 << 63) - 1, 1 << 63, u64::MAX - 1, u64::MAX];

fn the_value_rises_through_the_whole_range_and_never_falls() {
    for event in each_event(display()) {
        assert_eq!((event.value(), event.wait(0, FOREVER)), (Ok(0), Ok(Satisfied)));
        for value in STEPS {
            assert_eq!(event.wait(value, Duration::ZERO), Ok(TimedOut), "{value:#x}");
            for signal in [value, value, value - 1, 0] {
                event.signal(signal).unwrap();
                assert_eq!(event.value(), Ok(value));
                assert_eq!(event.wait(signal, Duration::ZERO), Ok(Satisfied));
            }
        }
    }
}

fn a_wait_may_start_before_its_value_is_promised() {
    for event in each_event(display()) {
        let timeouts = [FOREVER, Duration::from_nanos(1 << 63), PATIENCE * 10].into_iter().cycle();
        let wait = |(value, timeout)| Blocked::on(move || event.wait(value, timeout));
        let mut waiters: Vec<_> = STEPS.into_iter().zip(timeouts).map(wait).collect();
        for value in STEPS {
            assert!(waiters[0].is_still_blocked(), "the waiter for {value:#x} left early");
            event.signal(value).unwrap();
            assert_eq!(waiters.remove(0).join(), Ok(Satisfied));
        }
    }
}

fn a_wait_times_out_and_never_early() {
    for event in each_event(display()) {
        for timeout in [Duration::ZERO, Duration::from_nanos(1), Duration::from_millis(20)] {
            let start = Instant::now();
            assert_eq!((event.wait(1, timeout), last_error()), (Ok(TimedOut), None));
            assert!(start.elapsed() >= timeout);
        }
    }
}

fn sharing_an_event_keeps_its_value_and_its_waiters() {
    let display = display();
    let event = display.create_event().unwrap();
    event.signal(41).unwrap();
    let sync = display.watch_event(event, 42).unwrap();
    let waiters = [Blocked::on(move || event.wait(42, FOREVER)), Blocked::on(move || sync.wait(FOREVER))];
    let alias = display.import_event(event.dup_fd().unwrap()).unwrap();
    assert_eq!(alias.value(), Ok(41));
    assert!(waiters.iter().all(Blocked::is_still_blocked));
    alias.signal(50).unwrap();
    assert_eq!(waiters.map(Blocked::join), [Ok(Satisfied); 2]);
    assert_eq!(event.value(), Ok(50));
}

fn racing_signals_leave_the_highest_value() {
    let display = display();
    let last = if Need::FullSpeed.is_expected() { 60_000 } else { 3000 };
    for event in each_event(display) {
        // Two handles of one timeline share no lock in the driver, just as two processes do not.
        let alias = display.import_event(event.dup_fd().unwrap()).unwrap();
        thread::scope(|scope| {
            for (first, handle) in [(0, event), (1, alias), (2, event)] {
                scope.spawn(move || {
                    let mut seen = 0;
                    for value in (first..=last).step_by(3) {
                        handle.signal(value).unwrap();
                        let now = handle.value().unwrap();
                        assert!(now >= seen.max(value), "read {now} after {seen} and a signal of {value}");
                        seen = now;
                    }
                });
            }
        });
        assert_eq!([event.value(), alias.value()], [Ok(last); 2]);
    }
}

fn the_fd_is_a_syncobj_where_a_device_has_them() {
    let display = display();
    let fd = display.create_event().unwrap().dup_fd().unwrap();
    assert!(resources::is_close_on_exec(fd.as_raw_fd()));
    let file = std::fs::read_link(format!("/proc/self/fd/{}", fd.as_raw_fd())).unwrap();
    let expected = if display.has_extension("EGL_FENCELINE_drm_syncobj") { "syncobj_file" } else { "memfd:" };
    assert!(file.to_string_lossy().contains(expected), "{file:?}");
}
