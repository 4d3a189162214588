//! The programs in `examples/`. The one for OpenCL is run with the OpenCL tests.

use std::fs;
use std::process::Command;

use fenceline_tests::{CProgram, Need, Test, find_node, output_of, paths, test};

const GLIB: CProgram =
    CProgram { source: "examples/glib-main-loop.c", flags: &[], packages: &["egl", "glesv2", "glib-2.0"] };
const KMS: CProgram =
    CProgram { source: "examples/kms-loop.c", flags: &[], packages: &["egl", "glesv2", "gbm", "libdrm"] };

pub fn tests() -> Vec<Test> {
    vec![
        test!(each_example_builds_by_the_command_at_its_top).needs(&[Need::Host]),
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

/// The install tests check the real `fenceline.pc`. This one gives the same two things from the tree.
fn each_example_builds_by_the_command_at_its_top() {
    let (scratch, tree) = (paths::scratch(), paths::tree());
    let package = format!("Name:\nDescription:\nVersion:\nRequires: egl\nCflags: -I{}/include\n", tree.display());
    fs::write(scratch.join("fenceline.pc"), package).unwrap();
    for name in ["gl-cl-gl", "glib-main-loop", "kms-loop"] {
        let source = fs::read_to_string(tree.join(format!("examples/{name}.c"))).unwrap();
        fs::write(scratch.join(format!("{name}.c")), &source).unwrap();
        let command = source.lines().find_map(|line| line.strip_prefix(" *   ")).unwrap();
        output_of(Command::new("sh").args(["-c", command]).current_dir(&scratch).env("PKG_CONFIG_PATH", &scratch));
        assert!(scratch.join(name).exists());
    }
}
