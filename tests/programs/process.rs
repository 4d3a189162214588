//! Programs that run beside the test, with their output in a file.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};

use fenceline_client::manifest;
use fenceline_tests::{Need, eventually, paths};
use nix::sys::{prctl, signal::Signal};

pub const MESA_MANIFEST: &str = "/usr/share/glvnd/egl_vendor.d/50_mesa.json";

/// A command on Fenceline, which will say so in its output.
pub fn on_fenceline(program: &str) -> Command {
    let mut command = Command::new(program);
    command.env("FENCELINE_LOG", "info");
    command
}

pub fn on_mesa(program: &str) -> Command {
    let mut command = Command::new(program);
    command.env(manifest::VARIABLE, MESA_MANIFEST);
    command
}

/// Is killed when dropped, and shows the end of its output if the test is failing.
pub struct Process {
    child: Child,
    description: String,
    log: PathBuf,
}

impl Process {
    /// Standard input is a pipe that stays open and empty, since kmscube quits once it is readable.
    #[allow(unsafe_code)]
    pub fn start(command: &mut Command) -> Self {
        // A server must not outlive a test that is killed.
        // SAFETY: the closure makes one system call.
        unsafe { command.pre_exec(|| Ok(prctl::set_pdeathsig(Signal::SIGKILL)?)) };
        let (file, log) = tempfile::NamedTempFile::new_in(paths::scratch()).unwrap().keep().unwrap();
        let stream = || File::try_clone(&file).unwrap();
        let started = command.stdin(Stdio::piped()).stdout(stream()).stderr(stream()).spawn();
        let description = format!("{command:?}");
        let child = started.unwrap_or_else(|error| panic!("cannot run {description}: {error}"));
        Self { child, description, log }
    }

    pub fn output(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap()).into_owned()
    }

    /// Waits until `condition` holds of the output so far. The program must live that long.
    #[track_caller]
    pub fn wait_until(&mut self, what: &str, mut condition: impl FnMut(&str) -> bool) {
        eventually(what, || {
            self.assert_running();
            // Reading a growing log at every turn would starve the program in a guest.
            std::thread::sleep(std::time::Duration::from_millis(50));
            condition(&self.output())
        });
    }

    #[track_caller]
    pub fn assert_running(&mut self) {
        assert_eq!(self.child.try_wait().unwrap(), None, "{} has ended", self.description);
    }

    pub fn wait(&mut self) -> ExitStatus {
        // `Child::wait` would close standard input first.
        let _input = self.child.stdin.take();
        self.child.wait().unwrap()
    }

    /// Waits for a successful end.
    #[track_caller]
    pub fn finished(mut self) -> Self {
        let status = self.wait();
        assert!(status.success(), "{}: {status}", self.description);
        self
    }

    /// Checks that Fenceline started a display in a program from [`on_fenceline`], with the right driver.
    #[track_caller]
    pub fn assert_on_fenceline(&self) {
        let driver = if Need::Gpu.is_expected() && Need::Syncobjs.is_expected() { "native" } else { "soft" };
        let report = format!("fenceline: driver={driver} ");
        assert!(self.output().contains(&report), "{} never said '{report}'", self.description);
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // SIGKILL, as Weston 10 crashes on SIGTERM.
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            let output = self.output();
            let lines: Vec<_> = output.lines().collect();
            eprintln!("--- {}", self.description);
            lines[lines.len().saturating_sub(20)..].iter().for_each(|line| eprintln!("{line:.200}"));
        }
    }
}
