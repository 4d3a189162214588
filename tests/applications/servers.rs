//! Compositors and Xwayland, each on the vendor of its session.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use fenceline_tests::{Machine, find_node, output_of};

use crate::picture::{HEIGHT, Screen, WIDTH};
use crate::process::Process;
use crate::scanout;
use crate::session::{Session, wait_until};

/// A compositor with its GL renderer, and nothing on its screen.
pub struct Compositor<'a> {
    session: &'a Session,
    process: Process,
    socket: &'static str,
    /// A client that leaves a screenshot in its current directory. Without one, the scan-out buffer is read.
    screenshooter: Option<&'static str>,
}

impl<'a> Compositor<'a> {
    /// Its screen has the picture's size, and each window fills it.
    pub fn headless_weston(session: &'a Session) -> Self {
        Self::headless_weston_of_size(session, (WIDTH, HEIGHT))
    }

    pub fn headless_weston_of_size(session: &'a Session, (width, height): (usize, usize)) -> Self {
        let mut command = weston(session);
        command.args(["--backend=headless", &format!("--width={width}"), &format!("--height={height}")]);
        Self::start(session, &mut command, "weston", Some("weston-screenshooter"))
    }

    pub fn weston_on_kms(session: &'a Session) -> Self {
        let mut command = weston(session);
        command.args(["--backend=drm", "--continue-without-input", "--drm-device"]);
        command.arg(card().file_name().unwrap()).env("LIBSEAT_BACKEND", "noop");
        Self::start(session, &mut command, "weston", unless_on_vkms("weston-screenshooter"))
    }

    pub fn sway_on_kms(session: &'a Session) -> Self {
        let config = "xwayland disable\nswaybg_command -\ndefault_floating_border none\n\
                      output * mode 640x480\nfor_window [all] floating enable\n";
        session.write("sway.conf", config);
        let mut command = session.command("sway");
        command.args(["--verbose", "--config", "sway.conf"]).env("LIBSEAT_BACKEND", "noop");
        command.env("WLR_BACKENDS", "drm").env("WLR_DRM_DEVICES", card());
        command.env("WLR_RENDERER", "gles2").env("WLR_RENDERER_ALLOW_SOFTWARE", "1");
        Self::start(session, &mut command, "wayland-1", unless_on_vkms("grim"))
    }

    fn start(
        session: &'a Session,
        command: &mut Command,
        socket: &'static str,
        screenshooter: Option<&'static str>,
    ) -> Self {
        let mut process = Process::start(command);
        wait_until(&mut process, "the compositor listens", |_| session.home.join(socket).exists());
        Self { session, process, socket, screenshooter }
    }

    pub fn connect<'c>(&self, client: &'c mut Command) -> &'c mut Command {
        client.env("WAYLAND_DISPLAY", self.socket)
    }

    /// Starts a client, and waits for its picture.
    #[track_caller]
    pub fn show(&mut self, client: &mut Command) -> Process {
        let mut client = Process::start(self.connect(client));
        self.wait_for_picture(&mut client);
        client
    }

    /// Waits until the picture is on the screen, and checks who served the client and the compositor.
    #[track_caller]
    pub fn wait_for_picture(&mut self, client: &mut Process) {
        wait_until(client, "the picture is on the screen", |_| self.shows(Screen::has_picture));
        self.assert_served_with(client);
    }

    #[track_caller]
    pub fn assert_served_with(&self, client: &Process) {
        self.session.assert_served(client);
        self.session.assert_served(&self.process);
    }

    pub fn shows(&mut self, condition: impl Fn(&Screen) -> bool) -> bool {
        self.process.assert_running();
        let Some(screenshooter) = self.screenshooter else {
            return scanout::read(&card()).is_some_and(|screen| condition(&screen));
        };
        let directory = tempfile::tempdir_in(&self.session.home).unwrap();
        output_of(self.connect(&mut self.session.command(screenshooter)).current_dir(&directory));
        condition(&Screen::from_png(&fs::read_dir(&directory).unwrap().next().expect("a screenshot").unwrap().path()))
    }
}

/// The guest's KMS device.
pub fn card() -> PathBuf {
    ["vkms", "virtio_gpu"].into_iter().find_map(|driver| find_node("card", driver)).expect("a KMS device")
}

/// virgl's scan-out buffer is in the memory of the GPU, which is outside the guest.
fn unless_on_vkms(screenshooter: &str) -> Option<&str> {
    (Machine::current() != Machine::Vkms).then_some(screenshooter)
}

fn weston(session: &Session) -> Command {
    session.write("weston.ini", "[output]\nname=Virtual-1\nmode=640x480\n");
    let mut command = session.command("weston");
    // `--debug` lets any client take a screenshot.
    command.args(["--renderer=gl", "--shell=kiosk", "--socket=weston", "--idle-time=0", "--debug"]);
    command.arg(format!("--config={}", session.home.join("weston.ini").display()));
    command
}

/// An X screen in one window. It renders with EGL only where there is a GPU.
pub struct Xwayland {
    pub process: Process,
    display: String,
}

impl Xwayland {
    pub fn start(compositor: &Compositor, (width, height): (usize, usize)) -> Self {
        let mut command = compositor.session.command("Xwayland");
        command.args(["-geometry", &format!("{width}x{height}"), "-nocursor", "-extension", "GLX"]);
        // It admits any user, but only through its abstract socket, which nothing outside the session can reach.
        command.args(["-noreset", "-ac", "-nolisten", "tcp", "-nolisten", "unix", "-displayfd", "1"]);
        let mut process = Process::start(compositor.connect(&mut command));
        let number = |output: &str| output.split_inclusive('\n').find_map(|line| line.strip_suffix('\n')?.parse().ok());
        wait_until(&mut process, "Xwayland names its display", |output| number(output).is_some());
        let number: u32 = number(&process.output()).unwrap();
        Self { process, display: format!(":{number}") }
    }

    pub fn connect<'c>(&self, client: &'c mut Command) -> &'c mut Command {
        client.env("DISPLAY", &self.display)
    }
}
