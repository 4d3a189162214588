//! The calls that a program is made of, and what comes of each.

use std::collections::BTreeMap;
use std::fmt;

use fenceline_client::Error;
use fenceline_client::raw::{EGLenum, EGLint};
use fenceline_client::tokens::*;
use serde::{Deserialize, Serialize};

/// Names the same object, or fd, in both processes. One that nothing was stored under is a made-up handle.
pub type Id = usize;

pub const NULL: Id = 0;
pub const MADE_UP: Id = 1;
pub const SURFACELESS: Id = 2;
pub const SOFTWARE_DEVICE: Id = 3;
pub const FIRST_FREE: Id = 4;

pub const THREADS: usize = 3;
/// The width and height of every surface and image.
pub const SIDE: i32 = 32;

/// Which of a function's names is called. Only creation has a `Khr64` form.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Form {
    Core,
    Khr,
    Khr64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Attribs {
    Null,
    Empty,
    Pair(EGLenum, isize),
    /// A duplicate of this fd.
    Fd(Id),
    /// An fd that is no sync_file.
    OtherFd,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Call {
    Initialize {
        display: Id,
    },
    Terminate {
        display: Id,
    },
    QueryString {
        display: Id,
        name: EGLenum,
    },

    CreateContext {
        display: Id,
        api: EGLenum,
        share: Id,
        new: Id,
    },
    DestroyContext {
        display: Id,
        context: Id,
    },
    CreatePbuffer {
        display: Id,
        new: Id,
    },
    DestroySurface {
        display: Id,
        surface: Id,
    },
    MakeCurrent {
        display: Id,
        surface: Id,
        context: Id,
    },
    GetCurrent,
    SwapBuffers {
        display: Id,
        surface: Id,
    },
    WaitClient,
    ReleaseThread,

    /// From a new renderbuffer of the current context.
    CreateImage {
        form: Form,
        display: Id,
        context: Id,
        new: Id,
    },
    /// Exports an image as a dma-buf, and imports that.
    ReimportImage {
        display: Id,
        image: Id,
        new: Id,
    },
    DestroyImage {
        form: Form,
        display: Id,
        image: Id,
    },

    /// Fills the rows from `row` up, of an image or, for `NULL`, the current surface. With no `turns` it is a clear.
    Draw {
        image: Id,
        row: i32,
        color: u32,
        turns: i32,
    },
    ReadPixels {
        image: Id,
    },
    Flush,
    Finish,

    CreateSync {
        form: Form,
        display: Id,
        kind: EGLenum,
        attribs: Attribs,
        new: Id,
    },
    DestroySync {
        form: Form,
        display: Id,
        sync: Id,
    },
    ClientWait {
        form: Form,
        display: Id,
        sync: Id,
        flags: EGLint,
        timeout: u64,
    },
    ServerWait {
        form: Form,
        display: Id,
        sync: Id,
        flags: EGLint,
    },
    Signal {
        display: Id,
        sync: Id,
        mode: EGLenum,
    },
    GetAttrib {
        form: Form,
        display: Id,
        sync: Id,
        name: EGLenum,
        null_output: bool,
    },
    DupFence {
        display: Id,
        sync: Id,
        new: Id,
    },
    Label {
        display: Id,
        sync: Id,
        label: usize,
    },

    /// A pending sync_file from sw_sync.
    HoldFence {
        new: Id,
    },
    SignalFence {
        fd: Id,
    },
    /// Waits until a sync_file has signalled.
    Poll {
        fd: Id,
    },
    Close {
        fd: Id,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Step {
    /// With `after_error`, the thread has an error that nobody has asked for, which the call must replace.
    Call {
        thread: usize,
        call: Call,
        after_error: bool,
    },
    /// A call that may block until a later step.
    Begin {
        thread: usize,
        call: Call,
    },
    /// The outcome of the call that has blocked.
    Join {
        thread: usize,
    },
    /// Ends a thread, which has been released, and starts another in its place.
    Replace {
        thread: usize,
    },
    /// The process's fds and threads, and its submits since `ForgetSubmits`.
    Count,
    ForgetSubmits,
}

impl Step {
    pub fn call(self) -> Option<(usize, Call)> {
        match self {
            Self::Call { thread, call, .. } | Self::Begin { thread, call } => Some((thread, call)),
            _ => None,
        }
    }
}

/// How many there are of each name.
pub type Counts = BTreeMap<String, usize>;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Value {
    None,
    /// What the function returned. A handle counts as `EGL_TRUE`.
    Number(EGLenum),
    /// That, and what its outputs then held.
    Outputs(EGLenum, Vec<i64>),
    Text(String),
    /// Runs of one colour.
    Pixels(Vec<(u32, usize)>),
    SyncFile {
        pending: bool,
        close_on_exec: bool,
    },
    Blocked,
    Resources(Counts),
    /// Why the process gave no answer.
    Lost(String),
}

/// An `EGL_KHR_debug` message about an error.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Message {
    pub error: EGLenum,
    pub command: String,
    pub label: usize,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Outcome {
    pub value: Value,
    /// EGL's, or GL's after a call of GL's.
    pub error: Option<EGLenum>,
    pub messages: Vec<Message>,
}

impl Outcome {
    pub fn of(value: Value) -> Self {
        Self { value, error: None, messages: Vec::new() }
    }

    pub fn succeeded(&self) -> bool {
        self.error.is_none() && !matches!(self.value, Value::Number(EGL_FALSE) | Value::Outputs(EGL_FALSE, _))
    }

    pub fn failed_with(&self, error: Error) -> bool {
        self.error == Some(error.0)
    }

    /// What a wait or a query of the status says of the sync.
    pub fn is_signalled(&self) -> Option<bool> {
        match &self.value {
            Value::Number(EGL_CONDITION_SATISFIED) => Some(true),
            Value::Number(EGL_TIMEOUT_EXPIRED) => Some(false),
            Value::Outputs(EGL_TRUE, status) if *status == [i64::from(EGL_SIGNALED)] => Some(true),
            Value::Outputs(EGL_TRUE, status) if *status == [i64::from(EGL_UNSIGNALED)] => Some(false),
            _ => None,
        }
        .filter(|_| self.error.is_none())
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:x?}", self.value)?;
        self.error.iter().try_for_each(|&error| write!(f, ", {}", Error(error)))?;
        self.messages.iter().try_for_each(|message| write!(f, ", {message:x?}"))
    }
}
