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
    /// No sync_file, so `Auto` never picks it.
    Socket,
}

// In each list, the first value is the default.
const FENCES: &[(&str, Fences)] = &[
    ("auto", Fences::Auto),
    ("host", Fences::Host),
    ("sw_sync", Fences::SwSync),
    ("vgem", Fences::Vgem),
    ("wait", Fences::Wait),
    ("socket", Fences::Socket),
];
/// Whether `EGL_VENDOR` is Mesa's string, or `None` to go by the program.
const VENDORS: &[(&str, Option<bool>)] = &[("auto", None), ("fenceline", Some(false)), ("mesa", Some(true))];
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

/// The executables that are known to leave their path for Mesa unless `EGL_VENDOR` is `Mesa Project`.
const NEED_MESAS_VENDOR: [&str; 1] = ["QMPlay2"];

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
    pub mesas_vendor: bool,
}

pub static SETTINGS: LazyLock<Settings> = LazyLock::new(|| Settings {
    disable: choose(DISABLE, SWITCH),
    fences: choose("FENCELINE_FENCES", FENCES),
    log: word("FENCELINE_LOG"),
    trace: variable("FENCELINE_TRACE").map(PathBuf::from),
    mesas_vendor: choose("FENCELINE_VENDOR", VENDORS).unwrap_or_else(needs_mesas_vendor),
});

/// The one setting that a privileged program obeys, since it only takes code out.
const DISABLE: &str = "FENCELINE_DISABLE";

fn needs_mesas_vendor() -> bool {
    // A link has another name than its executable, and a program that is started through `ld.so` has that as its own.
    let mut paths = std::env::current_exe().into_iter().chain(std::env::args_os().next().map(PathBuf::from));
    paths.any(|path| NEED_MESAS_VENDOR.iter().any(|name| path.ends_with(name)))
}

/// Says, in one line on standard error, that a setting was not understood.
pub fn complain(line: std::fmt::Arguments<'_>) {
    // A privileged program's standard error is no place for text that its caller chose.
    if !is_privileged() {
        let _ = std::io::stderr().write_all(format!("fenceline: {line}\n").as_bytes());
    }
}

#[allow(unsafe_code)]
fn is_privileged() -> bool {
    // SAFETY: `getauxval` has no preconditions.
    unsafe { libc::getauxval(libc::AT_SECURE) != 0 }
}

fn variable(name: &str) -> Option<OsString> {
    std::env::var_os(name).filter(|value| !value.is_empty() && (name == DISABLE || !is_privileged()))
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
