//! How much of a long test to run in a guest, whose CPU is emulated.

use crate::{Need, Test, is_long_run};

/// `full` on the host and in a long run, and else `in_guest`.
pub fn effort<T>(full: T, in_guest: T) -> T {
    if Need::Host.is_expected() || is_long_run() { full } else { in_guest }
}

impl Test {
    /// The vkms guest runs again without root, for vgem's sake. This spares it a test in which vgem has no part.
    pub fn once_per_guest(self) -> Self {
        self.needs(effort(&[], &[Need::Root]))
    }
}
