//! The same rules on Linux before 6.6, which has no `DRM_IOCTL_SYNCOBJ_EVENTFD`.

use fenceline_tests::tracer::{self, Call, Policy};
use fenceline_tests::{Channel, Machine, Need, Test, test};
use nix::errno::Errno;

use crate::{callbacks, polling, scale, signals, swaps};

pub fn tests() -> Vec<Test> {
    vec![
        test!(events_keep_their_rules_without_syncobj_eventfd)
            .needs(&[Need::SyncobjEventfd])
            .usually_on(&[Machine::Virgl]),
    ]
}

#[derive(Default)]
struct NoEventfd {
    refusals: u32,
}

impl Policy for NoEventfd {
    fn judge(&mut self, call: &Call) -> Option<Errno> {
        // This is what DRM answers to an ioctl that it does not know.
        (call.ioctl() == Some((b'd', 0xCF))).then_some(Errno::EINVAL).inspect(|_| self.refusals += 1)
    }

    fn answer(&mut self, _: [u64; 2]) -> u32 {
        self.refusals
    }
}

fn events_keep_their_rules_without_syncobj_eventfd() {
    tracer::trace(on_an_old_kernel, &mut NoEventfd::default());
}

fn on_an_old_kernel(parent: Channel) {
    tracer::start(&parent);
    polling::an_event_between_prepare_and_poll_wakes_the_loop();
    assert!(tracer::ask([0; 2]) > 0, "the driver never tried the ioctl");
    polling::an_event_wakes_a_sleeping_loop();
    polling::an_idle_loop_has_no_wake_ups();
    signals::each_arming_of_each_type_is_delivered_once();
    signals::a_signal_is_delivered_though_its_sync_was_rearmed_since();
    signals::a_fence_is_delivered_only_after_its_drawing();
    signals::another_process_wakes_the_loop_through_a_shared_event();
    signals::destroying_a_sync_drops_its_events();
    callbacks::a_callback_may_rearm_its_sync();
    swaps::a_swap_is_delivered_only_after_its_drawing();
    scale::signals_are_delivered_exactly_once(200);
    signals::terminate_drops_every_event();
}
