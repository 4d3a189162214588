//! Child processes that may never end.

use std::process::{Child, ExitStatus};
use std::thread;
use std::time::{Duration, Instant};

/// The status of a child that is about to end, or `None` if it has not done so in time.
pub fn wait_within(child: &mut Child, timeout: Duration) -> Option<ExitStatus> {
    let start = Instant::now();
    loop {
        match child.try_wait() {
            Ok(None) if start.elapsed() < timeout => thread::sleep(Duration::from_millis(2)),
            status => return status.ok().flatten(),
        }
    }
}
