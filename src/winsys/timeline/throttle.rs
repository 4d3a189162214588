//! Keeps a peer from making a waiter spin.

use std::time::Duration;

use rustix::time::ClockId;

use crate::util::time::{Deadline, now, read_clock};

/// Needless wake-ups between two looks at the clocks.
const BATCH: u32 = 8;
/// A waiter that is woken for nothing gets one part in this many of a processor.
const SHARE: u64 = 50;
const LONGEST_PAUSE: u64 = 20_000_000;

#[derive(Default)]
pub struct Throttle {
    wake_ups: u32,
    /// The time and the thread's CPU time when the batch began.
    since: Option<(u64, u64)>,
}

impl Throttle {
    /// Counts a wake-up that brought nothing, and pauses if there is a flood of them.
    pub fn woken_in_vain(&mut self, deadline: Deadline) {
        self.wake_ups = (self.wake_ups + 1) % BATCH;
        if self.wake_ups != 0 {
            return;
        }
        let cpu = read_clock(ClockId::ThreadCPUTime);
        if let Some((began, cpu_before)) = self.since {
            let owed = ((cpu - cpu_before) * SHARE).saturating_sub(now() - began);
            let pause = owed.min(LONGEST_PAUSE).min(deadline.remaining().unwrap_or(u64::MAX));
            std::thread::sleep(Duration::from_nanos(pause));
        }
        self.since = Some((now(), cpu));
    }
}
