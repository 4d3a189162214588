//! A vendor's manifest, as `doctor` and `run` read it.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::file_of;
use super::manifest::{Manifest, naming};
use crate::Target;

pub const TARGET: Target = Target { name: "manifests", start: || (), seeds, run };

fn seeds() -> Vec<Vec<u8>> {
    let plain = naming(Path::new("/lib/libEGL_mesa.so.0"));
    let rich = r#"{"File_Format_Version": " +1.-0", "more": [null, true, false, -1.5e+3, 01, [], {}],
        "ICD": {"library_path": "a\n\t\/\\\"\u00e9\ud83d\ude00"}} // end"#;
    let wide = plain.iter().flat_map(|&byte| [byte, 0]).collect();
    vec![[b"\xef\xbb\xbf", &plain[..]].concat(), plain, rich.into(), wide, b"[".repeat(1001)]
}

fn run(bytes: &[u8]) {
    let manifest = Manifest::read(file_of(bytes));
    manifest.vendor();
    // libglvnd's dialect takes all of JSON but numbers of more than 63 characters.
    let has_long_number = bytes.split(|byte| !b"0123456789+-.eE".contains(byte)).any(|number| number.len() > 63);
    if let (Err(fault), Ok(_)) = (&manifest.library, serde_json::from_slice::<serde_json::Value>(bytes)) {
        assert!(has_long_number || !fault.cause.starts_with("its JSON is broken"), "{}", fault.cause);
    }

    let path = OsStr::from_bytes(bytes.split(|&byte| byte == 0).next().unwrap());
    assert_eq!(Manifest::read(file_of(&naming(path.as_ref()))).library.ok().as_deref(), Some(path));
}
