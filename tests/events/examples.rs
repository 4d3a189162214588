//! The two event loops in `examples/`.

use std::process::Command;

use fenceline_tests::{CProgram, Need, Test, find_node, output_of, test};

const GLIB: CProgram =
    CProgram { source: "examples/glib-main-loop.c", flags: &[], packages: &["egl", "glesv2", "glib-2.0"] };
const KMS: CProgram =
    CProgram { source: "examples/kms-loop.c", flags: &[], packages: &["egl", "glesv2", "gbm", "libdrm"] };

pub fn tests() -> Vec<Test> {
    vec![
        test!(the_glib_example_checks_every_frame).builds(GLIB),
        test!(the_kms_example_shows_300_frames_in_order).builds(KMS).needs(&[Need::Kms]),
    ]
}

fn the_glib_example_checks_every_frame() {
    assert_eq!(output_of(Command::new(GLIB.path()).arg("100")), "100 frames, each checked in its fence's callback\n");
}

fn the_kms_example_shows_300_frames_in_order() {
    let card = find_node("card", "vkms").or_else(|| find_node("card", "virtio_gpu")).unwrap();
    let output = output_of(Command::new(KMS.path()).arg("300").arg(card));
    assert_eq!(output, "300 frames, each swapped and then flipped, in order\n");
}
