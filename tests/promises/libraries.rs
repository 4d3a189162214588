//! What the dynamic linker and the environment see of the libraries.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

use fenceline_tests::output_of;
use fenceline_tests::paths::{library, tail_library};
use fenceline_tests::prelude::*;

pub fn tests() -> Vec<Test> {
    tests![
        only_the_entry_points_are_exported,
        the_sonames_are_fixed_and_the_driver_is_never_unloaded,
        only_the_c_runtime_is_linked,
        the_settings_keep_their_names,
    ]
}

fn exported(library: &Path) -> Vec<String> {
    let symbols = output_of(Command::new("nm").args(["--dynamic", "--defined-only", "--just-symbols"]).arg(library));
    symbols.lines().map(str::to_owned).collect::<BTreeSet<_>>().into_iter().collect()
}

/// The values of one kind of entry in the dynamic section.
fn dynamic(library: &Path, tag: &str) -> Vec<String> {
    let section = output_of(Command::new("readelf").env("LC_ALL", "C").arg("--dynamic").arg(library));
    let entries = section.lines().filter(|line| line.contains(&format!("({tag})")));
    entries.map(|line| line.rsplit(':').next().unwrap().trim_matches([' ', '[', ']']).to_owned()).collect()
}

fn only_the_entry_points_are_exported() {
    let layer = ["clDeinitLayer", "clGetLayerInfo", "clInitLayer", "clInitLayerWithProperties"];
    assert_eq!(exported(&library()), [&["__egl_Main", "__fenceline_tail_Main"][..], &layer].concat());
    assert_eq!(exported(&tail_library()), ["__egl_Main"]);
}

fn the_sonames_are_fixed_and_the_driver_is_never_unloaded() {
    assert_eq!(dynamic(&library(), "SONAME"), ["libEGL_fenceline.so.0"]);
    assert_eq!(dynamic(&tail_library(), "SONAME"), ["libEGL_fenceline_tail.so.0"]);
    assert!(dynamic(&library(), "FLAGS_1").concat().contains("NODELETE"));
}

fn only_the_c_runtime_is_linked() {
    for library in [library(), tail_library()] {
        let runtime = ["libc.so", "libgcc_s.so", "libm.so", "libdl.so", "libpthread.so", "ld-linux"];
        for needed in dynamic(&library, "NEEDED") {
            assert!(runtime.iter().any(|name| needed.starts_with(name)), "{library:?} needs {needed}");
        }
        assert!(dynamic(&library, "RUNPATH").is_empty() && dynamic(&library, "RPATH").is_empty());
    }
}

/// The loader's tests hold the values of each.
fn the_settings_keep_their_names() {
    let sources: String = crate::layers::sources().into_iter().map(|(_, text)| text).collect();
    let is_part_of_name = |letter: char| letter.is_ascii_uppercase() || letter == '_';
    let names = sources.split("\"FENCELINE_").skip(1).map(|rest| rest.split(|letter| !is_part_of_name(letter)).next());
    assert_eq!(
        Vec::from_iter(names.flatten().collect::<BTreeSet<_>>()),
        ["DISABLE", "FENCES", "LOG", "TRACE", "VENDOR"]
    );
}
