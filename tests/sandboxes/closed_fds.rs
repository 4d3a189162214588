//! A program closes every fd that it does not know, as a daemon does, and may then open files that get those numbers.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};

use fenceline_client::Device;
use fenceline_tests::gpu::is_on_mesa;
use fenceline_tests::prelude::*;
use fenceline_tests::{Machine, paths};
use nix::sys::eventfd::{EfdFlags, EventFd};

use crate::uses::{BEYOND_MESA, ON_MESA_TOO, Outside, Program, start};

pub fn tests() -> Vec<Test> {
    // A GPU's driver in Mesa does not outlive its own fd.
    tests![
        closing_after_initialising_costs_no_more_than_on_mesa.variant("auto", &[], &[Need::Llvmpipe]).variant(
            "wait",
            &[("FENCELINE_FENCES", "wait")],
            &[Need::On(&[Machine::Vkms]), Need::Root]
        ),
        closing_after_every_use_costs_no_more_than_on_mesa
            .variant("auto", &[], &[Need::Llvmpipe])
            .variant("vgem", &[("FENCELINE_FENCES", "vgem")], &[Need::Vgem, Need::Root])
            .variant("socket", &[("FENCELINE_FENCES", "socket")], &[Need::Host]),
        a_trace_does_not_go_on_in_the_programs_file.needs(&[Need::Host]),
    ]
}

/// What takes the numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Successor {
    /// Whatever the driver opens next.
    Nothing,
    /// A log: it has the flags of a trace.
    File,
    /// It has the inode of every sync_file, eventfd and epoll set.
    EventFd,
}

/// One file of the program's, under each of the numbers.
struct Witness {
    file: File,
    numbers: Vec<RawFd>,
    is_counter: bool,
}

/// An eventfd starts at this count, so that a read of it shows.
const COUNT: u64 = 1000;

impl Witness {
    fn new(successor: Successor) -> Self {
        let is_counter = successor == Successor::EventFd;
        let file = if is_counter {
            OwnedFd::from(EventFd::from_value_and_flags(COUNT as u32, EfdFlags::EFD_NONBLOCK).unwrap()).into()
        } else {
            let path = paths::scratch().join(format!("log-{}", std::process::id()));
            let file = File::options().read(true).append(true).create_new(true).open(&path).unwrap();
            std::fs::remove_file(path).unwrap();
            file
        };
        Self { file, numbers: Vec::new(), is_counter }
    }

    fn close_all_but(&mut self, known: &[RawFd], successor: Successor) {
        for number in resources::fds().into_iter().filter(|number| !known.contains(number)) {
            if successor == Successor::Nothing {
                // SAFETY: it is the driver's or Mesa's, which is the point.
                unsafe { libc::close(number) };
            } else {
                // SAFETY: the same.
                assert_eq!(unsafe { libc::dup2(self.file.as_raw_fd(), number) }, number);
                self.numbers.push(number);
            }
        }
    }

    /// How many of its numbers were closed. Panics if it was read or written.
    fn losses(mut self) -> usize {
        let mut count = [0; 8];
        if self.is_counter {
            self.file.read_exact(&mut count).expect("the program's eventfd has not been read");
            assert_eq!(u64::from_ne_bytes(count), COUNT, "the program's eventfd was written");
        } else {
            assert_eq!(self.file.metadata().unwrap().len(), 0, "the program's file was written");
        }
        let (pid, ours) = (std::process::id(), self.file.as_raw_fd());
        // SAFETY: `kcmp` takes any numbers. Its type 0 compares open files.
        let is_ours = |&number: &RawFd| unsafe { libc::syscall(libc::SYS_kcmp, pid, pid, 0, ours, number) } == 0;
        let (kept, lost): (Vec<_>, Vec<_>) = self.numbers.into_iter().partition(is_ours);
        // SAFETY: each is still the duplicate that was made for it.
        kept.into_iter().for_each(|number| drop(unsafe { OwnedFd::from_raw_fd(number) }));
        lost.len()
    }
}

/// Mesa's software device, for which Mesa opens no node.
fn software() -> Display {
    let is_software = |device: &Device| device.string(EGL_EXTENSIONS).unwrap().contains("EGL_MESA_device_software");
    start(Display::on_device(Device::all().unwrap().into_iter().find(is_software).unwrap()).unwrap())
}

/// Objects of the driver's that hold an fd, and live through the closing.
fn leftovers(display: Display) -> impl FnOnce() {
    let event = display.create_event().unwrap();
    drop(event.dup_fd().unwrap());
    let watcher = display.watch_event(event, 1).unwrap();
    // This starts a worker, or the driver's own event loop.
    fenceline_tests::event_loop::Counter::of(watcher);
    drop(watcher.dup_syncobj());
    move || {
        assert_eq!(event.dup_fd().err(), Some(Error::BAD_ALLOC));
        assert!(matches!(event.signal(1), Ok(()) | Err(Error::BAD_ALLOC)));
        assert!(matches!(watcher.wait(PATIENCE), Ok(Satisfied) | Err(Error::BAD_ALLOC)));
        watcher.destroy().and(event.release()).unwrap();
    }
}

/// Returns a line for each use of Mesa's that fails, and for each of the program's fds that gets closed.
fn damage(uses_first: bool) -> Vec<String> {
    let mut lines = Vec::new();
    let beyond_mesa = if is_on_mesa() { &[] } else { BEYOND_MESA };
    for successor in [Successor::File, Successor::EventFd, Successor::Nothing] {
        eprintln!("{successor:?}");
        let (outside, mut witness, known) = (Outside::new(), Witness::new(successor), resources::fds());
        let program = Program::new(outside, software());
        if uses_first {
            assert_eq!([program.failures(ON_MESA_TOO), program.failures(beyond_mesa)].concat(), []);
        }
        let leftovers = (uses_first && !is_on_mesa()).then(|| leftovers(program.display));
        // The shader cache and the driver's workers must not be in the middle of a file.
        let others = resources::threads().into_iter().filter(|(thread, _)| *thread != nix::unistd::gettid());
        others.for_each(|(thread, _)| _ = fenceline_tests::wait_until_asleep(thread));
        witness.close_all_but(&known, successor);

        lines.extend(program.failures(ON_MESA_TOO).iter().map(|(name, _)| format!("{successor:?}: {name} fails")));
        for (name, error) in program.failures(beyond_mesa) {
            assert!(uses_first && error == Error::BAD_ALLOC, "{name}: {error}");
        }
        leftovers.into_iter().for_each(|finish| finish());
        program.end();
        lines.extend((0..witness.losses()).map(|count| format!("{successor:?}: more than {count} fds are closed")));
    }
    lines
}

fn assert_no_more_than_on_mesa(ours: Vec<String>, on_mesa: fn(Channel)) {
    // Mesa 25's llvmpipe has fds of its own. Mesa's run takes as long as ours, and can excuse nothing if all is well.
    if !ours.is_empty() || Need::Host.is_expected() {
        let mesas = Peer::report_on_mesa(on_mesa);
        assert!(ours.iter().all(|line| mesas.lines().any(|mesas| mesas == line)), "{ours:#?}\nOn Mesa:\n{mesas}");
    }
}

fn report(parent: &Channel, lines: &[String]) {
    parent.socket().write_all(lines.join("\n").as_bytes()).unwrap();
}

fn closing_after_initialising_costs_no_more_than_on_mesa() {
    assert_no_more_than_on_mesa(damage(false), |parent| report(&parent, &damage(false)));
}

fn closing_after_every_use_costs_no_more_than_on_mesa() {
    assert_no_more_than_on_mesa(damage(true), |parent| report(&parent, &damage(true)));
}

fn a_trace_does_not_go_on_in_the_programs_file() {
    let traced = |_| {
        let (mut witness, known) = (Witness::new(Successor::File), resources::fds());
        let display = display();
        display.reusable_sync().unwrap();
        witness.close_all_but(&known, Successor::File);
        display.reusable_sync().unwrap().destroy().unwrap();
        assert_eq!(witness.losses(), 0);
    };
    let records = paths::scratch().join("records");
    Peer::spawn_with(traced, |command| _ = command.env("FENCELINE_TRACE", &records)).join();
    assert_eq!(std::fs::read_to_string(records).unwrap().matches(r#""ev":"create""#).count(), 1);
}
