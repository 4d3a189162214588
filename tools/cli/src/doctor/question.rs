//! What doctor can ask of a probe.

use std::ffi::OsString;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::displays::Platform;
use super::report::Facts;

#[derive(Serialize, Deserialize)]
pub enum Question {
    /// What libglvnd makes of the only manifest that it was given, which seems to name this library.
    Vendor(Option<OsString>),
    Display,
    Platforms,
    Platform(Platform),
    Node(PathBuf),
    FenceSources(Facts),
    Feature(usize),
    OpenClPlatforms,
    ClEventInEgl(usize),
    EglSyncInCl(usize),
    Terminate,
}
