//! Hands each test to a worker process, and reports as libtest does.

use std::cell::RefCell;
use std::fs::{self, File};
use std::io::Read;
use std::os::unix::process::CommandExt;
use std::process::{ExitCode, Stdio};
use std::time::Instant;

use fenceline_client::{fd, manifest};
use libtest_mimic::{Arguments, Completion, Failed, Trial};
use nix::sys::personality::{self, Persona};
use nix::sys::signal::{Signal, killpg};
use tempfile::TempDir;

use crate::gpu::{self, Driver};
use crate::peer::{self, Channel, Peer};
use crate::{Machine, Need, Test, is_emulated, paths};

const SETTINGS: [&str; 5] =
    ["FENCELINE_DISABLE", "FENCELINE_FENCES", "FENCELINE_LOG", "FENCELINE_TRACE", "FENCELINE_VENDOR"];

thread_local! {
    /// The workers that wait for another test. They die with the thread that started them.
    static IDLE: RefCell<Vec<Worker>> = const { RefCell::new(Vec::new()) };
}

/// The `main` of a test binary. Workers and peers start in `main` too, so it should do nothing else.
pub fn run(tests: impl IntoIterator<Item = Test>) -> ExitCode {
    if peer::run_if_peer() {
        let_threads_leave();
        return ExitCode::SUCCESS;
    }
    let mut arguments = Arguments::from_args();
    if is_emulated() {
        // Tests would slow each other's long draws, and each thread would start Mesa for itself.
        arguments.test_threads.get_or_insert(1);
    }
    let capture = !arguments.nocapture;
    let trial = |test: Test| Trial::ignorable_test(test.name.clone(), move || attempt(&test, capture));
    let conclusion = libtest_mimic::run(&arguments, tests.into_iter().flat_map(Test::expand).map(trial).collect());
    IDLE.take();
    conclusion.exit_code()
}

/// `thread::scope` returns before its threads have run their destructors. libglvnd's frees the thread's record, and so
/// does `exit`. A thread on its way out is running, so this waits, for at most a second, until no other one is.
fn let_threads_leave() {
    let running = || {
        let threads = fs::read_dir("/proc/self/task").into_iter().flatten().flatten();
        let states = threads.filter_map(|thread| fs::read(thread.path().join("stat")).ok());
        states.filter(|stat| stat.windows(4).any(|field| matches!(field, b") R " | b") D "))).count()
    };
    let start = Instant::now();
    while running() > 1 && start.elapsed().as_secs() < 1 {
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
}

fn attempt(test: &Test, capture: bool) -> Result<Completion, Failed> {
    if !is_emulated() {
        test.programs.iter().for_each(|program| drop(program.path()));
    }
    if let Some(need) = test.needs.iter().find(|need| !need.is_expected()) {
        return Ok(Completion::ignored_with(format!("needs {}", need.describe())));
    }
    if test.only_repeats_itself() {
        return Ok(Completion::ignored_with("another machine runs it; `tools/test --on MACHINE` repeats it"));
    }
    if let Some(need) = test.needs.iter().find(|need| !need.is_present()) {
        return Err(format!("{:?} should offer {}, and does not", Machine::current(), need.describe()).into());
    }
    if !paths::library().exists() {
        return Err(format!("no {}: run `cargo build --release`", paths::library().display()).into());
    }

    if test.needs.iter().any(|need| matches!(need, Need::Kms)) {
        // Mesa may have opened the primary node in one of them, which makes that worker DRM master.
        IDLE.take();
    }
    let shared = test.shares_process && is_emulated();
    let idle = IDLE.with_borrow_mut(|idle| {
        idle.iter().position(|worker| shared && worker.env == test.env).map(|index| idle.swap_remove(index))
    });
    let mut worker = idle.map_or_else(|| Worker::start(test, capture), Ok)?;
    let start = Instant::now();
    let outcome = worker.perform(test, shared);
    if !capture || start.elapsed().as_secs() > 0 {
        eprintln!("{} took {:.2} s", test.name, start.elapsed().as_secs_f64());
    }
    let output = worker.take_output()?;
    outcome.map_err(|cause| format!("{cause}\n{output}"))?;
    if shared {
        IDLE.with_borrow_mut(|idle| idle.push(worker));
    }
    Ok(Completion::Completed)
}

/// A process that runs the tests that it is sent. It leads a process group, which ends with it.
struct Worker {
    peer: Peer,
    env: Vec<(String, String)>,
    output: File,
    _scratch: TempDir,
}

impl Worker {
    fn start(test: &Test, capture: bool) -> std::io::Result<Self> {
        let scratch = TempDir::with_prefix("fenceline-test-")?;
        let vendor = scratch.path().join("fenceline.json");
        manifest::write(&vendor, paths::library())?;
        let log = scratch.path().join("output");
        let output = File::options().create_new(true).append(true).open(&log)?;
        let stream = || if capture { output.try_clone().map(Stdio::from) } else { Ok(Stdio::inherit()) };
        let (stdout, stderr) = (stream()?, stream()?);

        let peer = Peer::spawn_with(serve, |command| {
            command.process_group(0).stdout(stdout).stderr(stderr);
            for setting in SETTINGS.into_iter().filter(|&setting| capture || setting != "FENCELINE_LOG") {
                command.env_remove(setting);
            }
            command.env(paths::SCRATCH_VARIABLE, scratch.path()).env(manifest::VARIABLE, vendor);
            // With a single core llvmpipe would have no threads, and no draw would ever be pending.
            command.env("FENCELINE_LIBRARY", paths::library()).env("LP_NUM_THREADS", "2");
            if Need::Host.is_expected() {
                command.env("LIBGL_ALWAYS_SOFTWARE", "1");
            }
            if is_emulated() {
                // QEMU reuses the code that it translated only if the libraries land at the same addresses again.
                let fix_addresses = || Ok(personality::set(Persona::ADDR_NO_RANDOMIZE).map(drop)?);
                // SAFETY: the closure makes one system call.
                unsafe { command.pre_exec(fix_addresses) };
            }
            command.envs(test.env.iter().cloned());
            let driver = test.env.iter().find(|(name, _)| name == gpu::VARIABLE);
            if let Some(driver) = driver.and_then(|(_, driver)| Driver::named(driver)) {
                driver.preload(command);
            }
        });
        Ok(Self { peer, env: test.env.clone(), output: File::open(log)?, _scratch: scratch })
    }

    fn perform(&mut self, test: &Test, keep_running: bool) -> Result<(), String> {
        let socket = self.peer.socket();
        let finished = fd::send(socket, peer::offset_of(test.body as usize), &[]).and_then(|()| {
            if fd::is_readable_within(socket, test.time_limit)? { fd::receive(socket).map(|_| true) } else { Ok(false) }
        });
        match finished {
            Ok(false) => Err(format!("still running after {:?}\n{}", test.time_limit, self.describe_threads())),
            Ok(true) if keep_running => Ok(()),
            _ => match self.peer.hang_up() {
                Some(status) if status.success() && finished.is_ok() => Ok(()),
                Some(status) if finished.is_ok() => {
                    Err(format!("the test passed, but its process ended with {status}"))
                }
                Some(status) => Err(format!("the process ended with {status}")),
                None => Err(format!("the process does not exit\n{}", self.describe_threads())),
            },
        }
    }

    fn describe_threads(&self) -> String {
        let threads = fs::read_dir(format!("/proc/{}/task", self.peer.pid())).into_iter().flatten().flatten();
        let describe = |thread: fs::DirEntry| {
            let read = |name| fs::read_to_string(thread.path().join(name)).unwrap_or_default();
            format!("  {} in system call {}", read("comm").trim(), read("syscall"))
        };
        threads.map(describe).collect()
    }

    fn take_output(&mut self) -> std::io::Result<String> {
        let mut bytes = Vec::new();
        self.output.read_to_end(&mut bytes)?;
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let _ = killpg(self.peer.pid(), Signal::SIGKILL);
    }
}

fn serve(runner: Channel) {
    while let Ok((offset, _)) = fd::receive(runner.socket()) {
        // SAFETY: the runner is this same executable, and sends the offset of a test's `fn()`.
        let body = unsafe { std::mem::transmute::<usize, fn()>(peer::address_at(offset)) };
        body();
        runner.send(0, &[]);
    }
}
