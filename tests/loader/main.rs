//! Fenceline as a libglvnd vendor: its platforms, its neighbours and its settings.

#![allow(unsafe_code, reason = "the vendor interface is C")]

mod fence_sources;
mod handshake;
mod logs;
mod platforms;
mod settings;
mod vendors;

use std::fs::{self, File};

use fenceline_tests::{Channel, Peer, paths};

/// Runs `entry` in a process with these variables, and returns what the driver or anyone else printed.
fn printed_by(entry: fn(Channel), variables: &[(&str, &str)]) -> String {
    let [stdout, stderr] = ["stdout", "stderr"].map(|name| paths::scratch().join(name));
    let mut peer = Peer::spawn_with(entry, |command| {
        command.stdout(File::create(&stdout).unwrap()).stderr(File::create(&stderr).unwrap());
        // Mesa has warnings of its own about devices that it cannot use.
        command.env("EGL_LOG_LEVEL", "fatal").envs(variables.iter().copied());
    });
    let status = peer.hang_up().expect("the process exits");
    let printed = fs::read_to_string(stderr).unwrap();
    assert!(status.success(), "with {variables:?}: {status}\n{printed}");
    assert_eq!(fs::read_to_string(stdout).unwrap(), "", "standard output is the application's");
    printed
}

fn main() -> std::process::ExitCode {
    let modules =
        [handshake::tests, platforms::tests, vendors::tests, fence_sources::tests, settings::tests, logs::tests];
    fenceline_tests::run(modules.into_iter().flat_map(|tests| tests()))
}
