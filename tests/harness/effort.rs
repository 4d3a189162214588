//! How much of a long test to run in a guest, whose CPU is emulated.

use crate::{Machine, Need, Test, is_emulated, is_long_run};

/// `full` on the host and in a long run, and else `in_guest`.
pub fn effort<T>(full: T, in_guest: T) -> T {
    if !is_emulated() || is_long_run() { full } else { in_guest }
}

impl Test {
    /// For a test that emulation makes slow. Under `FENCELINE_TEST_BRIEF` only these machines run it.
    pub fn usually_on(mut self, machines: &'static [Machine]) -> Self {
        self.usually_on = Some(machines);
        self
    }

    /// For a test that needs no device, but tries each that it finds. So it repeats itself on no machine.
    pub fn lists_devices(mut self) -> Self {
        self.lists_devices = true;
        self
    }

    /// Whether to leave it out under `FENCELINE_TEST_BRIEF`.
    pub(crate) fn only_repeats_itself(&self) -> bool {
        let machine = Machine::current();
        let is_new = |need: &Need| match need {
            // As root, the vkms guest is the host with some devices.
            Need::FencesWithoutFds | Need::Llvmpipe | Need::Root | Need::X86 => false,
            _ if Need::Root.is_expected() => true,
            // Its second run is as an ordinary user, who gets fence fds from another source.
            Need::NativeFences | Need::PendingFences => self.env.iter().all(|(name, _)| name != "FENCELINE_FENCES"),
            need => *need == Need::NotRoot,
        };
        std::env::var_os("FENCELINE_TEST_BRIEF").is_some_and(|value| value == "1")
            && (self.usually_on.is_some_and(|machines| !machines.contains(&machine))
                || (machine == Machine::Vkms && !self.lists_devices && !self.needs.iter().any(is_new)))
    }
}
