//! The surroundings of a test's programs: an EGL vendor, a home directory, and no network.

use std::os::unix::fs::{PermissionsExt, chown};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use fenceline_client::manifest;
use fenceline_tests::{Test, paths};
use nix::sched::{CloneFlags, unshare};

use crate::picture;
use crate::process::{Process, on_fenceline, on_mesa};

const ON_MESA: &str = "FENCELINE_TEST_ON_MESA";
const NOBODY: u32 = 65534;

/// Under emulation these programs can take longer to start than the harness waits for anything.
pub const PATIENCE: Duration = Duration::from_secs(900);

/// A test that fails on plain Mesa too is no fault of the driver's.
pub fn on_fenceline_and_mesa(test: Test) -> Test {
    test.time_limit(PATIENCE * 2).variant("fenceline", &[], &[]).variant("mesa", &[(ON_MESA, "1")], &[])
}

pub struct Session {
    on_fenceline: bool,
    /// The programs' current directory too. It holds the picture's files and the servers' sockets.
    pub home: PathBuf,
}

impl Session {
    pub fn start() -> Self {
        // This also hides the abstract sockets of the machine's X servers.
        unshare(CloneFlags::CLONE_NEWNET).expect("root may leave the network");
        let home = paths::scratch().join("home");
        fs::create_dir(&home).unwrap();
        picture::write_files(&home);
        Self { on_fenceline: env::var_os(ON_MESA).is_none(), home }
    }

    pub fn write(&self, name: &str, contents: &str) {
        fs::write(self.home.join(name), contents).unwrap();
    }

    pub fn command(&self, program: &str) -> Command {
        let mut command = if self.on_fenceline { on_fenceline(program) } else { on_mesa(program) };
        command.current_dir(&self.home).env("HOME", &self.home).env("XDG_RUNTIME_DIR", &self.home);
        // Nothing may find the desktop of whoever runs the tests.
        command.env_remove("DISPLAY").env_remove("WAYLAND_DISPLAY").env_remove("XDG_PICTURES_DIR");
        command.env("DBUS_SESSION_BUS_ADDRESS", "disabled:").env("DBUS_SYSTEM_BUS_ADDRESS", "disabled:");
        command.env("LC_ALL", "C.UTF-8");
        command
    }

    /// Runs `program` as an ordinary user in `groups`. Call it once the servers have their sockets.
    pub fn unprivileged_command(&self, program: &str, groups: &str) -> Command {
        // That user may be unable to reach the build.
        let (library, vendor) = (self.home.join("libEGL_fenceline.so"), self.home.join("fenceline.json"));
        fs::copy(paths::library(), &library).unwrap();
        manifest::write(&vendor, library).unwrap();
        fs::set_permissions(paths::scratch(), fs::Permissions::from_mode(0o755)).unwrap();
        let files = fs::read_dir(&self.home).unwrap().map(|entry| entry.unwrap().path());
        files.chain([self.home.clone()]).for_each(|file| chown(file, Some(NOBODY), None).unwrap());

        let mut command = self.command("setpriv");
        command.args(["--pdeathsig=keep", "--reuid=nobody", "--regid=nogroup", "--groups", groups, program]);
        if self.on_fenceline {
            command.env(manifest::VARIABLE, vendor);
        }
        command
    }

    /// Checks by its log that Fenceline served the program with this machine's driver, or on plain Mesa that it did not.
    #[track_caller]
    pub fn assert_served(&self, program: &Process) {
        if self.on_fenceline {
            program.assert_on_fenceline();
        } else {
            assert!(!program.output().contains("fenceline: "), "Fenceline is in the run on plain Mesa");
        }
    }

    /// Checks that the process with this directory in `/proc` has loaded this session's vendor.
    #[track_caller]
    pub fn assert_loaded(&self, process: &Path) {
        let maps = fs::read_to_string(process.join("maps")).unwrap();
        assert!(maps.contains("/libEGL_mesa.so"), "{} has not loaded Mesa", process.display());
        assert_eq!(maps.contains("/libEGL_fenceline.so"), self.on_fenceline);
    }
}

/// A file that `build` has made.
pub fn built(name: &str) -> String {
    paths::target().join("applications").join(name).into_os_string().into_string().unwrap()
}

/// Waits until `condition` holds, given the program's output so far. The program must live that long.
#[track_caller]
pub fn wait_until(program: &mut Process, what: &str, mut condition: impl FnMut(&str) -> bool) {
    let start = Instant::now();
    loop {
        let look = Instant::now();
        program.assert_running();
        if condition(&program.output()) {
            return;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        // A look at the screen costs more than a frame, so leave most of the processor to the programs.
        thread::sleep(Duration::from_millis(100).max(look.elapsed() * 2));
    }
}
