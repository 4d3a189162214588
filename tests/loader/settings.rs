//! How the environment's settings are read.

use std::io::Write;
use std::os::unix::process::CommandExt;
use std::process::Command;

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
        a_privileged_process_ignores_every_other_setting.needs(&[Need::Root]),
        a_privileged_process_obeys_disable.needs(&[Need::Root]),
        the_vendor_string_is_mesas_if_asked_or_if_the_program_is_known_to_need_it,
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
    let names = ["FENCELINE_DISABLE", "FENCELINE_FENCES", "FENCELINE_LOG", "FENCELINE_VENDOR", "FENCELINE_TRACE"];
    assert_eq!(printed_by(draw_on_fenceline, &names.map(|name| (name, ""))), "");
    assert_eq!(printed_by(draw_on_fenceline, &names.map(|name| (name, " "))[..4]), "");
}

#[track_caller]
fn assert_one_line_with(printed: &str, words: &[&str]) {
    assert!(printed.starts_with("fenceline: ") && printed.ends_with('\n') && printed.lines().count() == 1, "{printed}");
    assert!(words.iter().all(|word| printed.contains(word)), "{printed} lacks one of {words:?}");
}

fn an_unknown_value_gets_one_line_with_the_valid_ones_and_the_default() {
    let valid: [(&str, &[&str]); 4] = [
        ("FENCELINE_VENDOR", &["auto", "fenceline", "mesa"]),
        ("FENCELINE_DISABLE", &["1", "true", "yes", "on", "0", "false", "no", "off"]),
        ("FENCELINE_FENCES", &["auto", "host", "sw_sync", "vgem", "wait", "socket"]),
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

/// Makes the command's process privileged, as a setgid bit or a file capability would.
fn privileged(command: &mut Command) -> &mut Command {
    // SAFETY: the closure makes one system call. Starting with two group ids is what a setgid program does.
    unsafe { command.pre_exec(|| Ok(setegid(Gid::from_raw(65534))?)) }
}

/// libglvnd compares the ids instead, and would not read the test's manifest. A file capability leaves them equal too.
fn keep_only_at_secure() {
    // SAFETY: it takes no pointers.
    assert_eq!(unsafe { libc::getauxval(libc::AT_SECURE) }, 1);
    setegid(getgid()).unwrap();
}

fn a_privileged_process_ignores_every_other_setting() {
    let [trace, stderr] = ["trace", "stderr"].map(|name| paths::scratch().join(name));
    let peer = Peer::spawn_with(
        |channel| (keep_only_at_secure(), draw_on_fenceline(channel)).1,
        |command| {
            command.envs([("FENCELINE_FENCES", "unknown"), ("FENCELINE_LOG", "trace"), ("FENCELINE_VENDOR", "mesa")]);
            command.env("FENCELINE_DISABLE", "unknown").env("FENCELINE_TRACE", &trace);
            privileged(command).stderr(std::fs::File::create(&stderr).unwrap());
        },
    );
    peer.join();
    assert!(!std::fs::read_to_string(stderr).unwrap().contains("fenceline"));
    assert!(!trace.exists());
}

fn a_privileged_process_obeys_disable() {
    let entry = |channel| (keep_only_at_secure(), draw_on_mesa(channel)).1;
    Peer::spawn_with(entry, |command| _ = privileged(command).env("FENCELINE_DISABLE", "1")).join();
}

fn the_vendor_string_is_mesas_if_asked_or_if_the_program_is_known_to_need_it() {
    let report = |parent: Channel| {
        let display = Display::surfaceless().unwrap().initialize().unwrap();
        assert!(display.has_extension("EGL_EXT_sync_reuse"), "Fenceline serves whatever its name");
        parent.socket().write_all(display.vendor().unwrap().as_bytes()).unwrap();
    };
    let (ours, mesas) = ("Fenceline on Mesa Project", "Mesa Project");
    for (name, setting, vendor) in [
        ("player", "", ours),
        ("player", "auto", ours),
        ("player", " Mesa", mesas),
        ("QMPlay2", "", mesas),
        ("/usr/bin/QMPlay2", "auto", mesas),
        ("QMPlay2", "fenceline", ours),
        ("/opt/QMPlay2/notQMPlay2", "", ours),
    ] {
        let peer = Peer::spawn_with(report, |command| _ = command.arg0(name).env("FENCELINE_VENDOR", setting));
        assert_eq!(std::io::read_to_string(peer.socket()).unwrap(), vendor, "{name} with {setting:?}");
        peer.join();
    }

    // A link of another name leads to the executable.
    let [executable, link] = ["QMPlay2", "player"].map(|name| paths::scratch().join(name));
    std::fs::copy(std::env::current_exe().unwrap(), &executable).unwrap();
    std::os::unix::fs::symlink(&executable, &link).unwrap();
    let peer = Peer::spawn_under(&[link.to_str().unwrap()], report, |_| ());
    assert_eq!(std::io::read_to_string(peer.socket()).unwrap(), mesas);
    peer.join();
}
