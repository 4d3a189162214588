//! The display servers that clients connect to.

use std::path::PathBuf;
use std::process::Command;

use fenceline_tests::{Need, paths};

use crate::process::{Process, on_fenceline};

pub struct XServer {
    _process: Process,
    display: String,
}

impl XServer {
    /// On a GPU this is Xorg, itself on Fenceline, so that clients render with the GPU too. Elsewhere it is Xvfb.
    pub fn start() -> Self {
        let mut command = if Need::Gpu.is_expected() {
            let mut xorg = on_fenceline("Xorg");
            xorg.args(["-sharevts", "-novtswitch", "vt1"]);
            xorg
        } else {
            let mut xvfb = Command::new("Xvfb");
            // Loading Mesa for GLX is most of its start-up time, and no client here uses GLX.
            xvfb.args(["-screen", "0", "1024x768x24", "-extension", "GLX"]);
            xvfb
        };
        let mut process = Process::start(command.args(["-noreset", "-nolisten", "tcp", "-displayfd", "1"]));
        let number = |output: &str| output.split_inclusive('\n').find_map(|line| line.strip_suffix('\n')?.parse().ok());
        process.wait_until("the X server names its display", |output| number(output).is_some());
        let number: u32 = number(&process.output()).unwrap();
        Self { _process: process, display: format!(":{number}") }
    }

    pub fn connect<'a>(&self, client: &'a mut Command) -> &'a mut Command {
        client.env("DISPLAY", &self.display)
    }
}

/// Weston's headless GL renderer, on Fenceline.
pub struct Weston {
    pub process: Process,
    socket: PathBuf,
}

impl Weston {
    pub fn start() -> Self {
        // With no panel, wallpaper or keyboard, all that has colour on the screen is the test's client.
        let config = paths::scratch().join("weston.ini");
        let plain = "[shell]\npanel-position=none\nbackground-color=0xff000000\nstartup-animation=none\n\
                     [input-method]\npath=\n";
        std::fs::write(&config, plain).unwrap();

        let mut command = on_fenceline("weston");
        // `--debug` lets any client take a screenshot.
        command.args(["--backend=headless-backend.so", "--use-gl", "--width=320", "--height=320", "--debug"]);
        command.arg("--socket=wayland").arg(format!("--config={}", config.display()));
        command.env("XDG_RUNTIME_DIR", paths::scratch()).env_remove("WAYLAND_DISPLAY").env_remove("DISPLAY");
        // On some processors, Mesa 22.3's shortcut for 2D drawing copies blue over red in Weston's output.
        command.env("LP_PERF", "no_rast_linear");
        let mut process = Process::start(&mut command);
        process.wait_until("Weston starts its shell", |log| log.contains("weston-desktop-shell"));
        process.assert_on_fenceline();
        Self { process, socket: paths::scratch().join("wayland") }
    }

    pub fn connect<'a>(&self, client: &'a mut Command) -> &'a mut Command {
        client.env("XDG_RUNTIME_DIR", paths::scratch()).env("WAYLAND_DISPLAY", &self.socket)
    }
}
