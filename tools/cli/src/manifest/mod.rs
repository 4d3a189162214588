//! libglvnd's vendor manifests, read as its `libeglvendor.c` reads them.

mod json;
pub mod search;

use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use crate::text::unicode;
use json::Value;

/// The vendors whose order matters to Fenceline.
#[derive(Clone, Copy, PartialEq)]
pub enum Vendor {
    Front,
    Tail,
    Mesa,
    Other,
}

impl Vendor {
    pub fn of(library: &OsStr) -> Self {
        match Path::new(library).file_name().unwrap_or_default().as_bytes() {
            name if name.starts_with(b"libEGL_fenceline.so") => Self::Front,
            name if name.starts_with(b"libEGL_fenceline_tail.so") => Self::Tail,
            name if name.starts_with(b"libEGL_mesa.so") => Self::Mesa,
            _ => Self::Other,
        }
    }
}

/// Why libglvnd skips a manifest, and how to mend it.
pub struct Fault {
    pub cause: String,
    pub remedy: &'static str,
}

pub struct Manifest {
    pub path: PathBuf,
    /// The value of `ICD.library_path`.
    pub library: Result<OsString, Fault>,
}

impl Manifest {
    pub fn read(path: PathBuf) -> Self {
        Self { library: contents(&path).and_then(|file| library_path(&file)), path }
    }

    pub fn vendor(&self) -> Vendor {
        self.library.as_deref().map_or(Vendor::Other, Vendor::of)
    }
}

/// The text of a manifest that names `library`. libglvnd takes a path's bytes as they are, UTF-8 or not.
pub fn naming(library: &Path) -> Vec<u8> {
    let mut text = br#"{"file_format_version": "1.0.0", "ICD": {"library_path": ""#.to_vec();
    for &byte in library.as_os_str().as_bytes() {
        match byte {
            b'"' | b'\\' | ..b' ' => text.extend(format!("\\u{byte:04x}").bytes()),
            _ => text.push(byte),
        }
    }
    text.extend(b"\"}}\n");
    text
}

fn fault<T>(cause: impl Into<String>, remedy: &'static str) -> Result<T, Fault> {
    Err(Fault { cause: cause.into(), remedy })
}

fn contents(path: &Path) -> Result<Vec<u8>, Fault> {
    // Opening a FIFO would block, and a device may never end.
    if fs::metadata(path).is_ok_and(|metadata| !metadata.is_file()) {
        return fault("it is not a regular file", "remove it, or put a manifest in its place");
    }
    fs::read(path).or_else(|error| match fs::read_link(path) {
        Ok(target) if !path.exists() => {
            fault(format!("it is a broken link to {}", unicode(target)), "remove the link, or restore its target")
        }
        _ => fault(format!("it cannot be read: {error}"), "check the path, and that every user may read the file"),
    })
}

fn library_path(file: &[u8]) -> Result<OsString, Fault> {
    const FORM: &str = r#"write {"file_format_version": "1.0.0", "ICD": {"library_path": "LIBRARY"}}"#;
    let root = json::parse(file).or_else(|error| explain(file, &error))?;
    let version = match root.get("file_format_version") {
        Some(Value::String(version)) => String::from_utf8_lossy(version),
        Some(_) => return fault("its file_format_version is not a string", FORM),
        None => return fault("it has no file_format_version", FORM),
    };
    if !is_known_version(&version) {
        return fault(format!("its file_format_version is \"{version}\", and libglvnd reads only 1.0"), FORM);
    }
    let Some(icd @ Value::Object(_)) = root.get("ICD") else { return fault("it has no ICD object", FORM) };
    match icd.get("library_path") {
        Some(Value::String(path)) => Ok(OsString::from_vec(path.clone())),
        Some(_) => fault("its library_path is not a string", FORM),
        None => fault("its ICD object has no library_path", FORM),
    }
}

/// Names the encoding where that is why a file does not parse.
fn explain(file: &[u8], error: &json::SyntaxError) -> Result<Value, Fault> {
    const SAVE: &str = "save it as UTF-8 with no byte-order mark";
    match file {
        [0xef, 0xbb, 0xbf, ..] => fault("it starts with a byte-order mark", SAVE),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] | [1..=255, 0, 0, 0, ..] | [0, 0, 0, 1..=255, ..] => {
            fault("it is UTF-32", SAVE)
        }
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [1..=255, 0, ..] | [0, 1..=255, ..] => fault("it is UTF-16", SAVE),
        _ if file.trim_ascii().is_empty() => fault("it is empty", "remove it, or reinstall its package"),
        _ => {
            let json::SyntaxError { offset, line, column, expected } = *error;
            let cause = format!("its JSON is broken at line {line}, column {column}: expected {expected}");
            let remedy = match (file[..offset].trim_ascii_end(), &file[offset..]) {
                (_, [b'/' | b'#', ..]) => "remove the comment, as JSON has none",
                (_, [b'`', ..]) => "remove the lines of backticks, which belong to Markdown",
                ([.., b','], [b'}' | b']', ..]) => "remove the comma before the closing bracket",
                _ => "correct it, or reinstall its package",
            };
            fault(cause, remedy)
        }
    }
}

/// libglvnd scans `"%d.%d"`, and wants major version 1 with no minor version above 0.
fn is_known_version(version: &str) -> bool {
    let Some((major, rest)) = scan_integer(version) else { return false };
    let minor = rest.strip_prefix('.').and_then(scan_integer).map_or(0, |(minor, _)| minor);
    major == 1 && minor <= 0
}

/// `%d` of `sscanf`: a saturated `long`, cut to an `int`.
fn scan_integer(text: &str) -> Option<(i32, &str)> {
    let text = text.trim_start_matches([' ', '\t', '\n', '\x0b', '\x0c', '\r']);
    let digits = text.strip_prefix(['+', '-']).unwrap_or(text);
    let rest = digits.trim_start_matches(|c: char| c.is_ascii_digit());
    let saturated = if text.starts_with('-') { i64::MIN } else { i64::MAX };
    let value = text[..text.len() - rest.len()].parse().unwrap_or(saturated);
    (rest.len() < digits.len()).then_some((value as i32, rest))
}
