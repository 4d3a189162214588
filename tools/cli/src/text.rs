//! Text for people. Names and paths come from other programs, so they are shown and never interpreted.

use std::ffi::OsStr;
use std::fmt::{Display, Write as _};
use std::io::Write as _;
use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

use anstyle::{AnsiColor, Style};

pub const HEADING: Style = Style::new().bold();
pub const BAD: Style = AnsiColor::Red.on_default().bold();

/// A path or an argument as Unicode, with `\xNN` for each byte that is not UTF-8.
pub fn unicode(name: impl AsRef<OsStr>) -> String {
    let mut text = String::new();
    for chunk in name.as_ref().as_bytes().utf8_chunks() {
        text.push_str(chunk.valid());
        let _ = write!(text, "{}", chunk.invalid().escape_ascii());
    }
    text
}

/// Spells out the characters that would steer a terminal, reorder a line, or be illegal in XML.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        let steers =
            matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}');
        if c.is_control() || steers { shown.extend(c.escape_default()) } else { shown.push(c) }
    }
    shown
}

/// A span of nanoseconds, in the unit that suits it.
pub fn duration(nanoseconds: u64) -> String {
    let value = nanoseconds as f64;
    match nanoseconds {
        0..1_000 => format!("{nanoseconds} ns"),
        1_000..1_000_000 => format!("{:.1} µs", value / 1e3),
        1_000_000..1_000_000_000 => format!("{:.2} ms", value / 1e6),
        _ => format!("{:.2} s", value / 1e9),
    }
}

/// "1 fence", "2 fences".
pub fn count(number: usize, noun: &str) -> String {
    match number {
        1 => format!("1 {noun}"),
        _ if noun.ends_with('s') => format!("{number} {noun}es"),
        _ => format!("{number} {noun}s"),
    }
}

/// Prints one line on standard error. A closed pipe is no reason to panic.
pub fn complain(message: impl Display) {
    let _ = writeln!(anstream::stderr(), "{BAD}fenceline:{BAD:#} {}", printable(&message.to_string()));
}

/// Reads a time limit from the command line.
pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.trim().parse().ok().filter(|seconds| (0.001..=86_400.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("give a number of seconds, from 0.001 to 86400")
}
