//! Making something on first need, when that can fail.

use std::sync::OnceLock;

use super::fault::Result;

/// After a failure the next call tries again. Of two threads that race, one drops what it made.
pub fn get_or_try_init<T>(cell: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    cell.get().map_or_else(|| make().map(|value| cell.get_or_init(|| value)), Ok)
}
