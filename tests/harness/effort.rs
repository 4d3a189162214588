//! How much of a long test to run in a guest, whose CPU is emulated.

use crate::{Need, Test, is_emulated, is_long_run};

/// `full` on the host and in a long run, and else `in_guest`.
pub fn effort<T>(full: T, in_guest: T) -> T {
    if !is_emulated() || is_long_run() { full } else { in_guest }
}

impl Test {
    /// Whether to leave it out under `FENCELINE_TEST_BRIEF`. That is for the vkms guest's second run, as an ordinary
    /// user, which is new only to the tests for such a user and to those that take whatever source of fences there is.
    pub(crate) fn only_repeats_itself(&self) -> bool {
        let is_new = |need: &Need| match need {
            Need::NativeFences | Need::PendingFences => self.env.iter().all(|(name, _)| name != "FENCELINE_FENCES"),
            need => *need == Need::NotRoot,
        };
        std::env::var_os("FENCELINE_TEST_BRIEF").is_some_and(|value| value == "1") && !self.needs.iter().any(is_new)
    }
}
