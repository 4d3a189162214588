//! How the environment's settings are read.

use std::os::unix::process::CommandExt;

use fenceline_tests::paths;
use fenceline_tests::prelude::*;
use nix::unistd::{Gid, getgid, setegid};

use crate::platforms::assert_draws;
use crate::printed_by;
use crate::vendors::draw_on_mesa;

pub fn tests() -> Vec<Test> {
    let all = tests![
        disable_passes_everything_to_mesa_in_any_spelling,
        a_setting_that_is_off_or_empty_changes_nothing,
        an_unknown_value_gets_one_line_with_the_valid_ones_and_the_default,
        a_value_that_is_not_text_is_an_unknown_value,
        a_trace_file_that_cannot_be_opened_gets_one_line,
        a_privileged_process_ignores_every_setting.needs(&[Need::Root]),
    ];
    all.into_iter().map(|test| test.needs(&[Need::Host])).collect()
}

/// Starts the display twice, so that a message that comes once for each start shows.
pub fn draw_on_fenceline(_: Channel) {
    display().terminate().unwrap();
    assert_draws(display(), Api::Gles);
    assert_eq!(display().fence(), Err(Error::BAD_MATCH));
}

fn disable_passes_everything_to_mesa_in_any_spelling() {
    for value in ["1", "true", " Yes", "ON\t"] {
        assert_eq!(printed_by(draw_on_mesa, &[("FENCELINE_DISABLE", value)]), "");
    }
}

fn a_setting_that_is_off_or_empty_changes_nothing() {
    for value in ["0", "False", " no ", "OFF"] {
        let settings = [("FENCELINE_DISABLE", value), ("FENCELINE_FENCES", " Auto"), ("FENCELINE_LOG", "off")];
        assert_eq!(printed_by(draw_on_fenceline, &settings), "");
    }
    let names = ["FENCELINE_DISABLE", "FENCELINE_FENCES", "FENCELINE_LOG", "FENCELINE_TRACE"];
    assert_eq!(printed_by(draw_on_fenceline, &names.map(|name| (name, ""))), "");
    assert_eq!(printed_by(draw_on_fenceline, &names.map(|name| (name, " "))[..3]), "");
}

#[track_caller]
fn assert_one_line_with(printed: &str, words: &[&str]) {
    assert!(printed.starts_with("fenceline: ") && printed.ends_with('\n') && printed.lines().count() == 1, "{printed}");
    assert!(words.iter().all(|word| printed.contains(word)), "{printed} lacks one of {words:?}");
}

fn an_unknown_value_gets_one_line_with_the_valid_ones_and_the_default() {
    let valid: [(&str, &[&str]); 3] = [
        ("FENCELINE_DISABLE", &["1", "true", "yes", "on", "0", "false", "no", "off"]),
        ("FENCELINE_FENCES", &["auto", "host", "sw_sync", "vgem", "wait"]),
        ("FENCELINE_LOG", &["off", "debug"]),
    ];
    for (name, words) in valid {
        for value in ["a=b=c", "two\nlines=\x1b[31m"] {
            let printed = printed_by(draw_on_fenceline, &[(name, value)]);
            assert_one_line_with(&printed, &[&[name], words].concat());
            assert!(!printed.contains('\x1b'), "{printed:?}");
        }
    }
}

fn a_value_that_is_not_text_is_an_unknown_value() {
    let with_bad_bytes = |channel| {
        let value: &std::ffi::OsStr = std::os::unix::ffi::OsStrExt::from_bytes(b"\xff\xfe");
        // SAFETY: this process has one thread so far.
        unsafe { std::env::set_var("FENCELINE_FENCES", value) };
        draw_on_fenceline(channel);
    };
    assert_one_line_with(&printed_by(with_bad_bytes, &[]), &["FENCELINE_FENCES", "auto"]);
}

fn a_trace_file_that_cannot_be_opened_gets_one_line() {
    let path = paths::scratch().join("no such directory/trace");
    let printed = printed_by(draw_on_fenceline, &[("FENCELINE_TRACE", path.to_str().unwrap())]);
    assert_one_line_with(&printed, &["FENCELINE_TRACE"]);
}

fn a_privileged_process_ignores_every_setting() {
    let privileged = |channel| {
        // SAFETY: it takes no pointers.
        assert_eq!(unsafe { libc::getauxval(libc::AT_SECURE) }, 1);
        // libglvnd compares the ids instead, and would not read the test's manifest.
        setegid(getgid()).unwrap();
        draw_on_fenceline(channel);
    };
    let [trace, stderr] = ["trace", "stderr"].map(|name| paths::scratch().join(name));
    let peer = Peer::spawn_with(privileged, |command| {
        command.envs([("FENCELINE_DISABLE", "1"), ("FENCELINE_FENCES", "unknown"), ("FENCELINE_LOG", "trace")]);
        command.env("FENCELINE_TRACE", &trace).stderr(std::fs::File::create(&stderr).unwrap());
        // SAFETY: the closure makes one system call. Starting with two group ids is what a setgid program does.
        unsafe { command.pre_exec(|| Ok(setegid(Gid::from_raw(65534))?)) };
    });
    peer.join();
    assert!(!std::fs::read_to_string(stderr).unwrap().contains("fenceline"));
    assert!(!trace.exists());
}
