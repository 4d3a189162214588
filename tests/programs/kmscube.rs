//! kmscube's atomic mode, which passes fences to KMS and back on the GBM platform.

use fenceline_tests::{CProgram, Machine, Need, Test, find_node, test};

use crate::process::{Process, on_fenceline};

const FRAMES: usize = 60;

const SPY: CProgram =
    CProgram { source: "tests/programs/kms_spy.c", flags: &["-shared", "-fPIC"], packages: &["libdrm"] };

pub fn tests() -> Vec<Test> {
    let flips = test!(kmscube_flips_60_frames_with_in_fences_and_out_fences);
    vec![flips.builds(SPY).needs(&[Need::Kms]).on_pending_sources()]
}

fn kmscube_flips_60_frames_with_in_fences_and_out_fences() {
    let card = find_node("card", if Machine::current() == Machine::Vkms { "vkms" } else { "virtio_gpu" }).unwrap();
    let mut command = on_fenceline("kmscube");
    command.args(["-A", "-v", "640x480", "-c", &FRAMES.to_string(), "-D"]).arg(card).env("LD_PRELOAD", SPY.path());
    let kmscube = Process::start(&mut command).finished();

    kmscube.assert_on_fenceline();
    assert_eq!(kmscube.output().matches("commit: result=0 in=sync_file out=sync_file\n").count(), FRAMES);
}
