//! Absolute deadlines on `CLOCK_MONOTONIC`, the clock of futexes, syncobjs and DRM events.

use std::time::Duration;

use rustix::time::{ClockId, Timespec, clock_gettime};

const SECOND: u64 = 1_000_000_000;

pub fn read_clock(clock: ClockId) -> u64 {
    let time = clock_gettime(clock);
    time.tv_sec.cast_unsigned() * SECOND + time.tv_nsec.cast_unsigned()
}

pub fn now() -> u64 {
    read_clock(ClockId::Monotonic)
}

pub fn timespec(nanoseconds: u64) -> Timespec {
    Timespec { tv_sec: (nanoseconds / SECOND).cast_signed(), tv_nsec: (nanoseconds % SECOND).cast_signed() }
}

/// In nanoseconds, and within the kernel's signed range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Deadline(u64);

impl Deadline {
    pub const NEVER: Self = Self(i64::MAX.cast_unsigned());

    /// `timeout` nanoseconds from now. Beyond the kernel's range, that is never.
    pub fn after(timeout: u64) -> Self {
        if timeout >= Self::NEVER.0 { Self::NEVER } else { Self(now() + timeout).min(Self::NEVER) }
    }

    pub fn within(span: Duration) -> Self {
        Self::after(span.as_nanos().try_into().unwrap_or(u64::MAX))
    }

    /// Nanoseconds left, or `None` for never.
    pub fn remaining(self) -> Option<u64> {
        (self != Self::NEVER).then(|| self.0.saturating_sub(now()))
    }

    /// Nanoseconds left, but no more than `most`.
    pub fn slice(self, most: Duration) -> u64 {
        self.remaining().unwrap_or(u64::MAX).min(most.as_nanos() as u64)
    }

    pub fn has_passed(self) -> bool {
        self.remaining() == Some(0)
    }

    pub fn nanoseconds(self) -> i64 {
        self.0.cast_signed()
    }

    pub fn timespec(self) -> Option<Timespec> {
        (self != Self::NEVER).then(|| timespec(self.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_timeout_beyond_the_kernels_range_never_passes() {
        for timeout in [u64::MAX, 1 << 63, (1 << 63) - 1, (1 << 63) - 2] {
            assert_eq!(Deadline::after(timeout), Deadline::NEVER);
        }
        assert!(!Deadline::NEVER.has_passed());
        assert!(Deadline::after(0).has_passed());
    }
}
