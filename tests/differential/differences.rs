//! The ways in which Fenceline may differ from Mesa. docs/differences.md has the same table, word for word.

use fenceline_tests::prelude::*;
use fenceline_tests::{extensions, paths};

use crate::call::Call::*;
use crate::call::*;
use crate::setup::{is_software, is_zink};
use crate::state::{State, Work};

/// A call whose outcomes are not the same, with the state before it.
pub struct Case<'a> {
    pub state: &'a State,
    pub thread: usize,
    pub call: Call,
    pub mesa: &'a Outcome,
    pub ours: &'a Outcome,
}

impl Case<'_> {
    /// The display that a call about syncs names, and the sync.
    fn arguments(&self) -> Option<(Id, Id)> {
        match self.call {
            CreateSync { display, new: sync, .. }
            | DestroySync { display, sync, .. }
            | ClientWait { display, sync, .. }
            | ServerWait { display, sync, .. }
            | Signal { display, sync, .. }
            | GetAttrib { display, sync, .. }
            | DupFence { display, sync, .. }
            | Label { display, sync, .. } => Some((display, sync)),
            _ => None,
        }
    }

    /// The type and the work of the sync that the call names, if that is live.
    pub fn sync(&self) -> Option<(EGLenum, Work)> {
        self.arguments().and_then(|(display, sync)| self.state.sync(display, sync))
    }

    fn is_on(&self, kind: EGLenum) -> bool {
        self.sync().is_some_and(|(found, _)| found == kind)
    }

    /// Whether they only looked at different moments of work that may be under way.
    pub fn is_race(&self) -> bool {
        let (Some((display, _)), Some((_, work))) = (self.arguments(), self.sync()) else { return false };
        let both = |holds: fn(&Outcome) -> bool| holds(self.mesa) && holds(self.ours);
        self.state.is_signalled(work).is_none()
            && match self.call {
                ClientWait { timeout: 0..=1_000_000, .. } | GetAttrib { .. } => both(|it| it.is_signalled().is_some()),
                DupFence { .. } => !is_software(display) && both(is_sync_file),
                _ => false,
            }
    }

    fn lacks_context(&self) -> bool {
        self.state.current[self.thread].map(|current| current.display) != self.arguments().map(|(display, _)| display)
    }

    fn has_native_fences(&self) -> bool {
        self.arguments().is_some_and(|(display, _)| self.state.with_native_fences.contains(&display))
    }

    fn errors_are(&self, mesa: Error, ours: Error) -> bool {
        self.mesa.failed_with(mesa) && self.ours.failed_with(ours)
    }

    fn texts(&self, wanted: EGLenum) -> Option<(&str, &str)> {
        match (self.call, &self.mesa.value, &self.ours.value) {
            (QueryString { name, .. }, Value::Text(mesa), Value::Text(ours)) if name == wanted => Some((mesa, ours)),
            _ => None,
        }
    }
}

fn is_sync_file(outcome: &Outcome) -> bool {
    outcome.succeeded() && matches!(outcome.value, Value::SyncFile { close_on_exec: true, .. })
}

enum Check {
    Call(fn(&Case<'_>) -> bool),
    /// Takes the name of a kind of fd, thread or submit, then Mesa's count and Fenceline's.
    Count(fn(&State, &str, usize, usize) -> bool),
}

pub struct Difference {
    pub input: &'static str,
    mesa: &'static str,
    fenceline: &'static str,
    reason: &'static str,
    /// Whether even the host's short run must meet it, which shows that its programs still reach that far.
    pub is_common: bool,
    check: Check,
}

pub const DIFFERENCES: &[Difference] = &[
    Difference {
        input: "`EGL_VENDOR`",
        mesa: "`Mesa Project`",
        fenceline: "`Fenceline on Mesa Project`",
        reason: "It tells which driver serves a program.",
        is_common: true,
        check: Check::Call(|case| case.texts(EGL_VENDOR) == Some(("Mesa Project", "Fenceline on Mesa Project"))),
    },
    Difference {
        input: "A display's `EGL_EXTENSIONS`",
        mesa: "its list",
        fenceline: "that list and [more](extensions/README.md); on a GPU, native fences only if Mesa has them",
        reason: "They are what Fenceline adds.",
        is_common: true,
        check: Check::Call(|case| {
            let (Some((mesa, ours)), QueryString { display, .. }) = (case.texts(EGL_EXTENSIONS), case.call) else {
                return false;
            };
            let lists = |list: &str, name| list.split(' ').any(|listed| listed == name);
            let is_ours = |name| match name {
                "EGL_ANDROID_native_fence_sync" => is_software(display),
                "EGL_FENCELINE_drm_binary_syncobj" | "EGL_FENCELINE_drm_syncobj" => true,
                _ => extensions::ALWAYS.contains(&name),
            };
            mesa.split(' ').all(|name| lists(ours, name)) && ours.split(' ').all(|it| lists(mesa, it) || is_ours(it))
        }),
    },
    Difference {
        input: "Creating a sync of a type that Mesa lacks, or with `EGL_SYNC_STATUS`, or of an OpenCL event",
        mesa: "an error",
        fenceline: "what the extension says",
        reason: "Those extensions are listed.",
        is_common: true,
        check: Check::Call(|case| {
            let CreateSync { display, kind, attribs, .. } = case.call else { return false };
            let is_ours = match kind {
                EGL_SYNC_CLIENT_EXT | EGL_SYNC_CL_EVENT => true,
                EGL_SYNC_NATIVE_FENCE_ANDROID if !case.has_native_fences() => is_software(display),
                _ => matches!(attribs, Attribs::Pair(EGL_SYNC_STATUS, _)),
            };
            is_ours && !case.mesa.succeeded()
        }),
    },
    Difference {
        input: "A sync call on an uninitialised display",
        mesa: "`EGL_NOT_INITIALIZED`, or `EGL_BAD_PARAMETER`",
        fenceline: "`EGL_BAD_DISPLAY`",
        reason: "The sync extensions say so.",
        is_common: true,
        check: Check::Call(|case| {
            case.arguments().is_some_and(|(display, _)| !case.state.initialized.contains(&display))
                && [Error::NOT_INITIALIZED, Error::BAD_PARAMETER]
                    .iter()
                    .any(|&it| case.errors_are(it, Error::BAD_DISPLAY))
        }),
    },
    Difference {
        input: "`eglLabelObjectKHR` for a sync, on an uninitialised display",
        mesa: "`EGL_BAD_PARAMETER`",
        fenceline: "`EGL_NOT_INITIALIZED`",
        reason: "`EGL_KHR_debug` says so.",
        is_common: false,
        check: Check::Call(|case| {
            matches!(case.call, Label { display, .. } if !case.state.initialized.contains(&display))
                && case.errors_are(Error::BAD_PARAMETER, Error::NOT_INITIALIZED)
        }),
    },
    Difference {
        input: "Creating a sync with a bad type or attribute, and no context of that display current",
        mesa: "`EGL_BAD_MATCH`",
        fenceline: "the error for the type or attribute",
        reason: "EGL leaves the choice among errors open.",
        is_common: false,
        check: Check::Call(|case| {
            let CreateSync { kind, attribs, .. } = case.call else { return false };
            let is_known = matches!(kind, EGL_SYNC_FENCE | EGL_SYNC_REUSABLE_KHR | EGL_SYNC_NATIVE_FENCE_ANDROID);
            let is_listed = kind != EGL_SYNC_NATIVE_FENCE_ANDROID || case.has_native_fences();
            let has_attribs = !matches!(attribs, Attribs::Null | Attribs::Empty);
            case.lacks_context()
                && (!is_known || !is_listed || has_attribs)
                && [Error::BAD_ATTRIBUTE, Error::BAD_PARAMETER].iter().any(|&it| case.errors_are(Error::BAD_MATCH, it))
        }),
    },
    Difference {
        input: "Creating a reusable sync while a context of another display is current",
        mesa: "`EGL_BAD_MATCH`",
        fenceline: "a sync",
        reason: "It has nothing to do with a context.",
        is_common: false,
        check: Check::Call(|case| {
            matches!(case.call, CreateSync { kind: EGL_SYNC_REUSABLE_KHR, attribs: Attribs::Null | Attribs::Empty, .. })
                && case.lacks_context()
                && case.mesa.failed_with(Error::BAD_MATCH)
                && case.ours.succeeded()
        }),
    },
    Difference {
        input: "`eglDupNativeFenceFDANDROID` with a handle that is no display",
        mesa: "0",
        fenceline: "-1",
        reason: "0 is somebody's fd.",
        is_common: false,
        check: Check::Call(|case| {
            matches!(case.call, DupFence { .. })
                && case.errors_are(Error::BAD_DISPLAY, Error::BAD_DISPLAY)
                && [&case.mesa.value, &case.ours.value]
                    == [0, -1].map(|fd| Value::Outputs(EGL_FALSE, vec![fd])).each_ref()
        }),
    },
    Difference {
        input: "`EGL_SYNC_CONDITION` of a reusable sync",
        mesa: "`EGL_BAD_ATTRIBUTE`",
        fenceline: "`EGL_BAD_MATCH`",
        reason: "`EGL_KHR_reusable_sync` says so.",
        is_common: true,
        check: Check::Call(|case| {
            matches!(case.call, GetAttrib { name: EGL_SYNC_CONDITION, .. })
                && case.is_on(EGL_SYNC_REUSABLE_KHR)
                && case.errors_are(Error::BAD_ATTRIBUTE, Error::BAD_MATCH)
        }),
    },
    Difference {
        input: "`eglWaitSync` for an unsignalled reusable sync",
        mesa: "does nothing",
        fenceline: "[holds the context](holding.md) until the signal",
        reason: "Later commands must not run before it.",
        is_common: true,
        check: Check::Call(|case| {
            let current = case.state.current[case.thread];
            matches!(case.call, Finish)
                && current.is_some_and(|current| case.state.held_contexts.contains(&current.context))
                && case.ours.value == Value::Blocked
        }),
    },
    Difference {
        input: "Threads after such a wait, until the context is destroyed",
        mesa: "none",
        fenceline: "one",
        reason: "The commands must run at the signal, with no further call.",
        is_common: false,
        check: Check::Count(|state, name, _, ours| {
            name == "thread fenceline-hold" && ours <= state.held_contexts.len()
        }),
    },
    Difference {
        input: "A reusable sync is signalled during a wait with a timeout",
        mesa: "`EGL_FALSE`, with no error",
        fenceline: "`EGL_CONDITION_SATISFIED`",
        reason: "The signal releases every waiter, and that is the result.",
        is_common: true,
        check: Check::Call(|case| {
            matches!((case.call, case.sync()), (ClientWait { .. }, Some((_, Work::Application { signalled: true }))))
                && *case.mesa == Outcome::of(Value::Number(EGL_FALSE))
                && case.ours.is_signalled() == Some(true)
        }),
    },
    Difference {
        input: "Importing a sync_file with no context of that display current",
        mesa: "`EGL_BAD_MATCH`",
        fenceline: "a sync",
        reason: "An import places no fence command.",
        is_common: false,
        check: Check::Call(|case| {
            matches!(case.call, CreateSync { kind: EGL_SYNC_NATIVE_FENCE_ANDROID, attribs: Attribs::Fd(_), .. })
                && case.lacks_context()
                && case.mesa.failed_with(Error::BAD_MATCH)
                && case.ours.succeeded()
        }),
    },
    Difference {
        input: "Importing an fd that is no sync_file",
        mesa: "a sync, on some drivers",
        fenceline: "`EGL_BAD_ATTRIBUTE`",
        reason: "Such a sync would stand for no work.",
        is_common: false,
        check: Check::Call(|case| {
            let CreateSync { attribs, .. } = case.call else { return false };
            matches!(attribs, Attribs::OtherFd | Attribs::Pair(EGL_SYNC_NATIVE_FENCE_FD_ANDROID, 0..))
                && case.mesa.succeeded()
                && case.ours.failed_with(Error::BAD_ATTRIBUTE)
        }),
    },
    Difference {
        input: "Asking about an imported sync_file that is pending, on zink",
        mesa: "signalled",
        fenceline: "unsignalled, and a wait waits",
        reason: "No sync signals before its work.",
        is_common: false,
        check: Check::Call(|case| {
            is_zink()
                && matches!(case.sync(), Some((_, Work::Held(fence))) if case.state.held.contains(&fence))
                && case.mesa.succeeded()
                && (case.ours.is_signalled() == Some(false) || case.ours.value == Value::Blocked)
        }),
    },
    Difference {
        input: "`eglDupNativeFenceFDANDROID` of a plain fence",
        mesa: "`EGL_BAD_PARAMETER`",
        fenceline: "its sync_file",
        reason: "Every fence command can be shared.",
        is_common: false,
        check: Check::Call(|case| {
            matches!(case.call, DupFence { .. })
                && case.is_on(EGL_SYNC_FENCE)
                && case.mesa.failed_with(Error::BAD_PARAMETER)
                && is_sync_file(case.ours)
        }),
    },
    Difference {
        input: "Exporting an unfinished frame on a software renderer, while the display has no dma-buf image",
        mesa: "waits for the frame",
        fenceline: "a pending sync_file, at once",
        reason: "The caller can go on, as on a GPU.",
        is_common: false,
        check: Check::Call(|case| {
            let (DupFence { display, sync, .. }, Some((_, work))) = (case.call, case.sync()) else { return false };
            is_software(display)
                && (case.state.is_import(display, sync) || !case.state.sharing.contains(&display))
                && case.state.is_signalled(work).is_none()
                && is_sync_file(case.mesa)
                && case.ours.value == Value::SyncFile { pending: true, close_on_exec: true }
        }),
    },
    Difference {
        input: "Fds and threads after such an export, until `eglTerminate`",
        mesa: "none",
        fenceline: "the fds of the [source](settings.md#fenceline_fences), and a thread",
        reason: "Something must make the sync_file and signal it.",
        is_common: false,
        check: Check::Count(|state, name, mesa, ours| {
            let source: &[&str] = match [Need::SwSync, Need::Vgem].map(Need::is_expected) {
                [true, _] => &["sw_sync"],
                [_, true] => &["fd vgem", "dmabuf", "fenceline-fence"],
                _ => &["dmabuf", "fenceline-fence"],
            };
            let is_ours = [source, &["sync_file", "thread fenceline-"]].concat().iter().any(|word| name.contains(word));
            is_ours && ours > mesa && state.exporting.iter().any(|&display| is_software(display))
        }),
    },
    Difference {
        input: "An initialised display on a software renderer that has a source of sync_files",
        mesa: "no fd for that",
        fenceline: "keeps one signalled sync_file",
        reason: "An export must still work after the program has entered a sandbox.",
        is_common: false,
        check: Check::Count(|state, name, mesa, ours| {
            let displays = state.initialized.iter().filter(|&&display| is_software(display)).count();
            name.ends_with("sync_file") && (mesa..=mesa + displays).contains(&ours)
        }),
    },
    Difference {
        input: "Submits after `EGL_SYNC_FLUSH_COMMANDS_BIT` in a wait for an imported sync_file",
        mesa: "no flush",
        fenceline: "a flush",
        reason: "EGL says so.",
        is_common: false,
        check: Check::Count(|state, name, _, _| name.starts_with("submit") && state.flushed_for_import),
    },
    Difference {
        input: "Submits after a sync or an export that only one of the two gives",
        mesa: "its own",
        fenceline: "its own",
        reason: "A fence command is a submit, and a sync_file can change the flags of later ones.",
        is_common: false,
        check: Check::Count(|state, name, _, _| name.starts_with("submit") && state.went_beyond_mesa),
    },
    Difference {
        input: "The sync_files that live syncs hold",
        mesa: "up to two each",
        fenceline: "as many or fewer",
        reason: "Mesa's fences are released early.",
        is_common: false,
        check: Check::Count(|state, name, mesa, ours| {
            name.ends_with("sync_file") && ours < mesa && !state.initialized.is_empty()
        }),
    },
];

/// The input of the row that allows this.
pub fn of_call(case: &Case<'_>) -> Option<&'static str> {
    DIFFERENCES.iter().find(|row| matches!(row.check, Check::Call(allows) if allows(case))).map(|row| row.input)
}

pub fn of_count(state: &State, name: &str, mesa: usize, ours: usize) -> Option<&'static str> {
    let allows = |row: &&Difference| matches!(row.check, Check::Count(allows) if allows(state, name, mesa, ours));
    DIFFERENCES.iter().find(allows).map(|row| row.input)
}

pub fn the_manual_lists_the_same_differences() {
    let page = std::fs::read_to_string(paths::tree().join("docs/differences.md")).unwrap();
    let listed: Vec<_> = page.lines().filter(|line| line.starts_with('|')).skip(2).collect();
    let line = |row: &Difference| format!("| {} | {} | {} | {} |", row.input, row.mesa, row.fenceline, row.reason);
    let expected: Vec<_> = DIFFERENCES.iter().map(line).collect();
    assert!(listed == expected, "the rows of docs/differences.md should be:\n{}", expected.join("\n"));
}
