//! One of the two processes. It takes steps as lines of JSON, has its threads make the calls, and answers each.

use std::cell::RefCell;
use std::ffi::{CStr, c_char};
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};

use fenceline_client::raw::EGLLabel;
use fenceline_tests::gpu::{self, Driver};
use fenceline_tests::prelude::*;
use fenceline_tests::wait_until_asleep;
use nix::unistd::gettid;

use crate::call::*;
use crate::{objects, setup};

thread_local! {
    static MESSAGES: RefCell<Vec<Message>> = const { RefCell::new(Vec::new()) };
}

extern "C" fn note(error: EGLenum, command: *const c_char, _: EGLint, _: EGLLabel, label: EGLLabel, _: *const c_char) {
    let mut message = Message { error, command: String::new(), label: 0 };
    // For a handle that is no display, Mesa's dispatch stubs leave libglvnd to describe some earlier call.
    if !command.is_null() && error != Error::BAD_DISPLAY.0 {
        // SAFETY: EGL passes a C string.
        message.command = unsafe { CStr::from_ptr(command) }.to_string_lossy().into_owned();
        message.label = label as usize;
    }
    MESSAGES.with_borrow_mut(|messages| messages.push(message));
}

fn perform(call: Call, after_error: bool) -> Outcome {
    if after_error {
        // SAFETY: EGL checks the handles.
        unsafe { egl().eglDestroyContext(objects::raw(SURFACELESS), std::ptr::null_mut()) };
    }
    MESSAGES.take();
    let (value, error) = objects::perform(call);
    Outcome { value, error, messages: MESSAGES.take() }
}

struct Thread {
    calls: Sender<(Call, bool)>,
    outcomes: Receiver<Outcome>,
    handle: JoinHandle<()>,
}

impl Thread {
    fn start() -> Self {
        let ((calls, inbox), (outbox, outcomes)) = (mpsc::channel(), mpsc::channel());
        let serve = move || inbox.into_iter().for_each(|(call, after)| outbox.send(perform(call, after)).unwrap());
        Self { calls, outcomes, handle: thread::Builder::new().name("program".into()).spawn(serve).unwrap() }
    }

    fn end(self) {
        drop(self.calls);
        self.handle.join().unwrap();
    }

    /// A call has blocked if it has not returned by the time that the whole process is asleep.
    fn outcome_or_blocked(&self) -> Outcome {
        let others = || resources::threads().into_iter().map(|(id, _)| id).filter(|&id| id != gettid());
        let sleeps = || others().filter(|&id| wait_until_asleep(id)).map(resources::sleeps).sum::<u64>();
        let (mut outcome, mut before) = (None, 0);
        eventually("the call returns or blocks", || {
            let now = sleeps();
            outcome = self.outcomes.try_recv().ok();
            outcome.is_some() || std::mem::replace(&mut before, now) == now
        });
        outcome.unwrap_or(Outcome::of(Value::Blocked))
    }
}

/// Asks sysfs, since opening a node to ask it would disturb the process that is being counted.
fn is_vgem(file: &Path) -> bool {
    let device = |node| fs::read_link(Path::new("/sys/class/drm").join(node).join("device")).ok();
    file.strip_prefix("/dev/dri").ok().and_then(device).is_some_and(|device| device.ends_with("vgem"))
}

/// The fds by what they are open on, the threads by their names, both without numbers, and the submits by their flags.
fn count_resources(submits: &[u32]) -> Counts {
    let files = resources::fds().into_iter().filter_map(|fd| fs::read_link(format!("/proc/self/fd/{fd}")).ok());
    let fds = files.map(|file| if is_vgem(&file) { "fd vgem".into() } else { format!("fd {}", file.display()) });
    // A queue of Mesa's adds threads when it happens to fall behind. They are named PROGRAM:QUEUE1 and so on.
    let is_added = |name: &str| name.contains(':') && name.ends_with(|last| ('1'..='9').contains(&last));
    let names = resources::threads().into_iter().map(|(_, name)| name).filter(|name| !is_added(name));
    let threads = names.map(|name| format!("thread {name}"));
    let mut counts = Counts::new();
    let held = fds.chain(threads).map(|name| name.replace(|letter: char| letter.is_ascii_digit(), ""));
    for name in held.chain(submits.iter().map(|flags| format!("submit {flags:#x}"))) {
        *counts.entry(name).or_default() += 1;
    }
    counts
}

pub fn serve(parent: Channel) {
    if Driver::current().is_some() {
        // This checks that the driver is the intended one.
        gpu::display().terminate().unwrap();
    }
    objects::find_displays();
    // SAFETY: the list may be null, which leaves the errors enabled.
    assert_eq!(unsafe { egl().eglDebugMessageControlKHR(Some(note), std::ptr::null()) } as EGLenum, EGL_SUCCESS);
    let mut threads = [(); THREADS].map(|()| Thread::start());
    let mut submits = Vec::new();
    for line in BufReader::new(parent.socket()).lines() {
        let outcome = match serde_json::from_str(&line.unwrap()).unwrap() {
            Step::Call { thread, call, after_error } => {
                threads[thread].calls.send((call, after_error)).unwrap();
                threads[thread].outcomes.recv().unwrap()
            }
            Step::Begin { thread, call } => {
                threads[thread].calls.send((call, false)).unwrap();
                threads[thread].outcome_or_blocked()
            }
            Step::Join { thread } => threads[thread].outcomes.recv().unwrap(),
            Step::Replace { thread } => {
                std::mem::replace(&mut threads[thread], Thread::start()).end();
                Outcome::of(Value::None)
            }
            Step::Count => {
                submits.extend(setup::take_submits());
                Outcome::of(Value::Resources(count_resources(&submits)))
            }
            Step::ForgetSubmits => {
                submits.clear();
                Outcome::of(Value::None)
            }
        };
        parent.socket().write_all((serde_json::to_string(&outcome).unwrap() + "\n").as_bytes()).unwrap();
    }
    threads.into_iter().for_each(Thread::end);
}
