//! Gives each step to a process on Mesa and to one on Fenceline, and compares what comes of it.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::process::Command;

use fenceline_client::manifest;
use fenceline_tests::paths;
use fenceline_tests::prelude::*;

use crate::call::*;
use crate::differences::{self, Case};
use crate::process;
use crate::state::State;

/// How long a step may take, and how long the two may take to hold the same.
const LIMIT: Duration = Duration::from_secs(PATIENCE.as_secs() * 2 / 3);

struct Side {
    peer: Peer,
    answers: BufReader<UnixStream>,
}

impl Side {
    fn start(configure: impl FnOnce(&mut Command)) -> Self {
        // The cache's threads and files come and go as they please.
        let peer =
            Peer::spawn_with(process::serve, |command| configure(command.env("MESA_SHADER_CACHE_DISABLE", "true")));
        peer.socket().set_read_timeout(Some(LIMIT)).unwrap();
        Self { answers: BufReader::new(peer.socket().try_clone().unwrap()), peer }
    }

    fn send(&self, step: Step) {
        // A process that has died shows in its answer.
        let _ = self.peer.socket().write_all((serde_json::to_string(&step).unwrap() + "\n").as_bytes());
    }

    fn receive(&mut self) -> Outcome {
        let mut line = String::new();
        match self.answers.read_line(&mut line) {
            Ok(1..) => serde_json::from_str(&line).unwrap(),
            Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => Outcome::of(Value::Lost("it hangs".into())),
            _ => {
                Outcome::of(Value::Lost(format!("it ended with {:?}", self.peer.hang_up().map(|end| end.to_string()))))
            }
        }
    }
}

pub struct Pair {
    /// Mesa's, then Fenceline's.
    sides: [Side; 2],
    pub state: State,
    seed: u64,
    history: Vec<String>,
    /// How often each allowed difference was met.
    pub met: BTreeMap<&'static str, usize>,
    pub steps: usize,
}

impl Pair {
    pub fn start() -> Self {
        let vendor = paths::scratch().join("mesa.json");
        manifest::write(&vendor, manifest::MESA).unwrap();
        // Fenceline is not loaded there. The setting tells the harness so.
        let mesa = Side::start(|command| _ = command.env(manifest::VARIABLE, vendor).env("FENCELINE_DISABLE", "1"));
        let sides = [mesa, Side::start(|_| ())];
        Self { sides, state: State::default(), seed: 0, history: Vec::new(), met: BTreeMap::new(), steps: 0 }
    }

    /// The last program must have left nothing behind.
    pub fn begin_program(&mut self, seed: u64) {
        (self.seed, self.state) = (seed, State::default());
        self.history.clear();
        self.exchange(Step::ForgetSubmits);
    }

    pub fn finish(self) {
        self.sides.into_iter().for_each(|side| side.peer.join());
    }

    fn exchange(&mut self, step: Step) -> [Outcome; 2] {
        self.sides.iter().for_each(|side| side.send(step));
        self.sides.each_mut().map(Side::receive)
    }

    /// Takes a step on both, and returns their outcomes. Panics if they differ in a way that is not allowed.
    pub fn step(&mut self, step: Step) -> [Outcome; 2] {
        let outcomes = self.exchange(step);
        self.judge(step, outcomes)
    }

    /// The outcomes of a call that was begun, of which some were [`Value::Blocked`].
    pub fn join(&mut self, thread: usize, call: Call, mut outcomes: [Outcome; 2]) {
        for (side, outcome) in self.sides.iter_mut().zip(&mut outcomes).filter(|(_, it)| it.value == Value::Blocked) {
            side.send(Step::Join { thread });
            *outcome = side.receive();
        }
        self.judge(Step::Call { thread, call, after_error: false }, outcomes);
    }

    fn judge(&mut self, step: Step, outcomes: [Outcome; 2]) -> [Outcome; 2] {
        let [mesa, ours] = &outcomes;
        let is_lost = outcomes.iter().any(|outcome| matches!(outcome.value, Value::Lost(_)));
        let Some((thread, call)) = step.call().filter(|_| !is_lost) else {
            if is_lost || mesa != ours {
                self.fail(step, mesa, ours);
            }
            self.history.push(format!("{step:x?}"));
            return outcomes;
        };
        let case = Case { state: &self.state, thread, call, mesa, ours };
        if mesa != ours && !case.is_race() {
            let Some(difference) = differences::of_call(&case) else { self.fail(step, mesa, ours) };
            *self.met.entry(difference).or_default() += 1;
        }
        if let Some((_, work)) = case.sync().filter(|_| outcomes.iter().all(|it| it.is_signalled() == Some(true))) {
            self.state.note_signal(work);
        }
        self.steps += 1;
        let theirs = if mesa == ours { String::new() } else { format!(", but on Fenceline {ours}") };
        self.history.push(format!("{step:x?} -> {mesa}{theirs}"));
        match [mesa, ours].map(Outcome::succeeded) {
            [true, true] => self.state.apply(thread, call),
            [false, false] => {}
            [on_mesa, _] => self.undo(usize::from(!on_mesa), thread, call),
        }
        outcomes
    }

    /// Destroys what only one side has made, so that the program can go on.
    fn undo(&mut self, side: usize, thread: usize, made: Call) {
        let call = match made {
            Call::CreateSync { display, new, .. } => Call::DestroySync { form: Form::Core, display, sync: new },
            Call::DupFence { new, .. } => Call::Close { fd: new },
            _ => return,
        };
        self.state.went_beyond_mesa |= !matches!(made, Call::CreateSync { kind: EGL_SYNC_REUSABLE_KHR, .. });
        if let Call::DupFence { display, .. } = made {
            self.state.exporting.insert(display);
        }
        self.sides[side].send(Step::Call { thread, call, after_error: false });
        assert!(self.sides[side].receive().succeeded(), "seed {}: {call:x?} failed", self.seed);
    }

    /// Compares what the two hold and have submitted. Threads that end, close or submit get the time to do so.
    pub fn count(&mut self) {
        let start = Instant::now();
        loop {
            let outcomes = self.exchange(Step::Count);
            let [Value::Resources(mesa), Value::Resources(ours)] = outcomes.each_ref().map(|it| &it.value) else {
                self.fail(Step::Count, &outcomes[0], &outcomes[1]);
            };
            let count = |counts: &Counts, name: &str| counts.get(name).copied().unwrap_or(0);
            let names = mesa.keys().chain(ours.keys().filter(|name| !mesa.contains_key(*name)));
            let unequal = names.map(|name| (name, count(mesa, name), count(ours, name))).filter(|(_, a, b)| a != b);
            let (allowed, faults): (Vec<_>, Vec<_>) = unequal
                .map(|(name, mesa, ours)| (differences::of_count(&self.state, name, mesa, ours), name, mesa, ours))
                .partition(|(difference, ..)| difference.is_some());
            if faults.is_empty() {
                allowed.iter().filter_map(|row| row.0).for_each(|name| *self.met.entry(name).or_default() += 1);
                return;
            }
            if start.elapsed() > LIMIT {
                let mesa: Counts = faults.iter().map(|&(_, name, mesa, _)| (name.clone(), mesa)).collect();
                let ours: Counts = faults.iter().map(|&(_, name, _, ours)| (name.clone(), ours)).collect();
                self.fail(Step::Count, &format!("{mesa:?}"), &format!("{ours:?}"));
            }
            std::thread::sleep(start.elapsed() / 4);
        }
    }

    fn fail(&self, step: Step, mesa: &dyn std::fmt::Display, ours: &dyn std::fmt::Display) -> ! {
        self.history.iter().enumerate().for_each(|(number, line)| eprintln!("{number:4} {line}"));
        let (seed, number) = (self.seed, self.history.len());
        panic!(
            "seed {seed} differs at step {number}, {step:x?}\n       Mesa: {mesa}\n  Fenceline: {ours}\n\
             {}={seed} runs this program alone. Numbers in steps are in hex.",
            crate::SEED_VARIABLE
        );
    }
}
