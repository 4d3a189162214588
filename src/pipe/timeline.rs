//! A 64-bit value that rises, and that processes can share.

use std::os::fd::OwnedFd;

use super::fence::FenceRef;
use crate::util::fault::Result;

/// A value, and how many wraps to 0 this process had seen before it.
///
/// Unlike values, positions keep their order across a wrap: what was reached before it stays reached.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub lap: u32,
    pub value: u64,
}

impl Position {
    /// For a timeline that never wraps.
    pub fn first_lap(value: u64) -> Self {
        Self { lap: 0, value }
    }

    pub fn with_value(self, value: u64) -> Self {
        Self { value, ..self }
    }

    pub fn next(self) -> Self {
        match self.value.checked_add(1) {
            Some(value) => self.with_value(value),
            None => Self { lap: self.lap.saturating_add(1), value: 0 },
        }
    }
}

/// Dropping it discards the callbacks of points that this process has not submitted. The others still run.
pub trait Timeline: Send + Sync {
    fn query(&self) -> Result<Position>;

    /// Never lowers the value. On a syncobj it takes effect after the points that are pending.
    fn signal(&self, value: u64) -> Result<()>;

    fn export(&self) -> Result<OwnedFd>;

    /// The fence that signals at `at`. Committing it has the end of `work`, if there is any, bring the timeline there.
    fn point(&self, at: Position, work: Option<FenceRef>) -> FenceRef;
}
