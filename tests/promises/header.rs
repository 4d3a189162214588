//! `EGL/eglext_fenceline.h`.

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;

use fenceline_tests::output_of;
use fenceline_tests::paths::{scratch, tree};
use fenceline_tests::prelude::*;

pub fn tests() -> Vec<Test> {
    tests![the_header_keeps_its_promises_in_c99, the_header_keeps_its_promises_in_cxx, the_header_adds_no_other_name]
}

fn build_and_run(compiler: &str, language: [&str; 3]) {
    let program = scratch().join("header");
    let mut command = Command::new(compiler);
    command.current_dir(tree()).args(["-Wall", "-Wextra", "-Werror", "-pedantic", "-Iinclude"]).args(language);
    output_of(command.args(["tests/promises/header.c", "-lEGL", "-o"]).arg(&program));
    output_of(&mut Command::new(program));
}

fn the_header_keeps_its_promises_in_c99() {
    build_and_run("cc", ["-std=c99", "-x", "c"]);
}

fn the_header_keeps_its_promises_in_cxx() {
    build_and_run("c++", ["-std=c++11", "-x", "c++"]);
}

fn the_header_adds_no_other_name() {
    let names = |path| {
        let text = fs::read_to_string(tree().join(path)).unwrap();
        let code: String = text.split("/*").map(|part| part.split_once("*/").map_or(part, |(_, code)| code)).collect();
        let words = code.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_');
        words.filter(|word| word.contains("EGL")).map(str::to_owned).collect::<BTreeSet<_>>()
    };
    let (offered, promised) = (names("include/EGL/eglext_fenceline.h"), names("tests/promises/header.c"));
    assert_eq!(Vec::from_iter(offered.difference(&promised)), ["EGL_EGLEXT_FENCELINE_H"]);
}
