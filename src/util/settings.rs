//! The `FENCELINE_*` variables, read once.

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;
use std::sync::LazyLock;

/// Where the sync_file of a fence comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fences {
    Auto,
    Host,
    SwSync,
    Vgem,
    Wait,
}

// In each list, the first value is the default.
const FENCES: &[(&str, Fences)] = &[
    ("auto", Fences::Auto),
    ("host", Fences::Host),
    ("sw_sync", Fences::SwSync),
    ("vgem", Fences::Vgem),
    ("wait", Fences::Wait),
];
const SWITCH: &[(&str, bool)] = &[
    ("0", false),
    ("false", false),
    ("no", false),
    ("off", false),
    ("1", true),
    ("true", true),
    ("yes", true),
    ("on", true),
];

impl Fences {
    pub fn name(self) -> &'static str {
        FENCES.iter().find(|(_, value)| *value == self).map_or("", |(name, _)| name)
    }
}

pub struct Settings {
    pub disable: bool,
    pub fences: Fences,
    pub log: Option<String>,
    pub trace: Option<PathBuf>,
}

pub static SETTINGS: LazyLock<Settings> = LazyLock::new(|| Settings {
    disable: choose("FENCELINE_DISABLE", SWITCH),
    fences: choose("FENCELINE_FENCES", FENCES),
    log: word("FENCELINE_LOG"),
    trace: variable("FENCELINE_TRACE").map(PathBuf::from),
});

/// Says, in one line on standard error, that a setting was not understood.
pub fn complain(line: std::fmt::Arguments<'_>) {
    let _ = std::io::stderr().write_all(format!("fenceline: {line}\n").as_bytes());
}

#[allow(unsafe_code)]
fn variable(name: &str) -> Option<OsString> {
    // SAFETY: `getauxval` has no preconditions.
    let privileged = unsafe { libc::getauxval(libc::AT_SECURE) } != 0;
    std::env::var_os(name).filter(|value| !privileged && !value.is_empty())
}

fn word(name: &str) -> Option<String> {
    Some(variable(name)?.to_string_lossy().trim().to_lowercase()).filter(|word| !word.is_empty())
}

fn choose<T: Copy>(name: &str, choices: &[(&str, T)]) -> T {
    let (default_name, default) = choices[0];
    let Some(given) = word(name) else { return default };
    if let Some((_, value)) = choices.iter().find(|(choice, _)| *choice == given) {
        return *value;
    }
    let valid = choices.iter().map(|(choice, _)| *choice).collect::<Vec<_>>().join(", ");
    complain(format_args!("{name}={given:?} is not one of {valid}; using the default, {default_name}"));
    default
}
