//! Events that two processes share.

use std::os::fd::AsFd;

use fenceline_tests::prelude::*;
use nix::sys::signal::{Signal, kill};

use crate::each_event;

pub fn tests() -> Vec<Test> {
    tests![
        two_processes_take_turns_ten_thousand_times,
        drawing_in_another_process_wakes_a_waiter.shares_process(),
        a_wrap_does_not_strand_a_waiter_in_another_process.shares_process(),
        the_survivor_of_a_killed_peer_times_out_and_goes_on.shares_process(),
        the_survivor_never_sees_an_unfinished_frame_that_was_not_in_the_kernel
            .env("FENCELINE_FENCES", "wait")
            .needs(&[Need::Llvmpipe, Need::Syncobjs, Need::SwSync]),
    ]
}

/// Starts a peer, and returns once it has opened the event.
fn share(event: SharedEvent, entry: fn(Channel)) -> Peer {
    let peer = Peer::spawn(entry);
    peer.send(0, &[event.dup_fd().unwrap().as_fd()]);
    peer.receive_number();
    peer
}

fn open_shared(parent: &Channel) -> (Display, SharedEvent) {
    let (display, (_, [fd])) = (display(), parent.receive());
    let event = display.import_event(fd).unwrap();
    parent.send(0, &[]);
    (display, event)
}

/// Waits for every other value from `first`, by the event and by a rearmed sync in turn, and signals the next.
fn take_turns(display: Display, event: SharedEvent, first: u64) {
    let sync = display.watch_event(event, 0).unwrap();
    let mut fds = 0;
    for turn in 0..10_000 {
        let value = first + 2 * turn;
        if turn % 8 == 0 {
            sync.rearm(&event.target(value)).unwrap();
            assert_eq!(sync.wait(PATIENCE), Ok(Satisfied));
        } else {
            assert_eq!(event.wait(value, PATIENCE), Ok(Satisfied));
        }
        assert_eq!(event.value(), Ok(value));
        event.signal(value + 1).unwrap();
        if turn == 100 {
            fds = resources::fd_count();
        }
    }
    assert_eq!(resources::fd_count(), fds);
}

fn two_processes_take_turns_ten_thousand_times() {
    if Need::Guest.is_expected() {
        resources::stay_on_one_cpu();
    }
    let display = display();
    let event = display.create_event().unwrap();
    let peer = share(event, |parent| {
        let (display, event) = open_shared(&parent);
        take_turns(display, event, 1);
    });
    take_turns(display, event, 0);
    peer.join();
    assert_eq!(event.value(), Ok(20_000));
}

fn drawing_in_another_process_wakes_a_waiter() {
    let draw = |parent: Channel| {
        let (display, event) = open_shared(&parent);
        let context = Context::new(display).unwrap();
        let target = parent.receive_number();
        let drawing = context.watched_draw(Duration::from_millis(100), DRAWN);
        display.signal_after_commands(event, target).unwrap().destroy().unwrap();
        parent.receive_number();
        assert!(drawing.is_finished(), "the parent woke early");
    };
    let display = display();
    for event in each_event(display) {
        let (peer, sync) = (share(event, draw), display.watch_event(event, 1 << 40).unwrap());
        let waiter = Blocked::on(move || sync.wait(FOREVER));
        peer.send(1 << 40, &[]);
        assert_eq!(waiter.join(), Ok(Satisfied));
        peer.send(0, &[]);
        peer.join();
    }
}

fn a_wrap_does_not_strand_a_waiter_in_another_process() {
    let wait = |parent: Channel| {
        let (_, event) = open_shared(&parent);
        let waiter = Blocked::on(move || event.wait(5, FOREVER));
        parent.send(0, &[]);
        assert_eq!(waiter.join(), Ok(Satisfied));
    };
    let display = display();
    let _context = Context::new(display).unwrap();
    // Only shared memory counts its wraps. A syncobj's waiter that sleeps through both changes sees neither.
    let event = display.import_event(fenceline_tests::shared_page::timeline(0)).unwrap();
    let peer = share(event, wait);
    peer.receive_number();
    kill(peer.pid(), Signal::SIGSTOP).unwrap();
    nix::sys::wait::waitpid(peer.pid(), Some(nix::sys::wait::WaitPidFlag::WUNTRACED)).unwrap();
    event.signal(u64::MAX).unwrap();
    assert_signals(display.create_sync(crate::ANGLE, &[event.attrib()]).unwrap());
    assert_eq!(event.value(), Ok(0));
    kill(peer.pid(), Signal::SIGCONT).unwrap();
    peer.join();
}

fn the_survivor_of_a_killed_peer_times_out_and_goes_on() {
    survive(Need::Syncobjs.is_expected() && Need::SwSync.is_expected());
}

fn the_survivor_never_sees_an_unfinished_frame_that_was_not_in_the_kernel() {
    survive(false);
}

/// sw_sync puts a pending frame into a syncobj, and the kernel ends every fence of a process that dies.
fn survive(by_sw_sync: bool) {
    let die_drawing = |parent: Channel| {
        let (display, event) = open_shared(&parent);
        let context = Context::new(display).unwrap();
        event.signal(1).unwrap();
        // A GPU finishes a dead process's work, and the tests after this one would wait for it.
        context.long_draw(Duration::from_millis(if Need::Gpu.is_expected() { 300 } else { 10_000 }), DRAWN);
        display.signal_after_commands(event, 2).unwrap();
        parent.send(0, &[]);
        event.wait(u64::MAX, FOREVER).unwrap();
    };
    let display = display();
    let _context = Context::new(display).unwrap();
    for (event, is_in_kernel) in each_event(display).zip([by_sw_sync, false]) {
        let peer = share(event, die_drawing);
        peer.receive_number();
        peer.kill();
        let sync = display.watch_event(event, 3).unwrap();
        assert_eq!(sync.wait(Duration::from_millis(30)), Ok(TimedOut));
        assert_eq!(event.wait(3, Duration::from_millis(30)), Ok(TimedOut));
        if is_in_kernel {
            assert_eq!(event.wait(2, PATIENCE), Ok(Satisfied));
        } else {
            assert!(Need::Gpu.is_expected() || event.value() == Ok(1), "the frame was never finished");
        }

        event.signal(3).unwrap();
        assert_signals(sync);
        assert_signals(display.signal_after_commands(event, 4).unwrap());
        assert_eq!((event.value(), sync.destroy(), event.release()), (Ok(4), Ok(()), Ok(())));
    }
}
