//! Doctor reads manifests as libglvnd does.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::path::Path;

use fenceline_client::{client_extensions, manifest};
use fenceline_tests::{Channel, Peer, Test, paths, test};
use serde_json::Value;

use crate::support::*;

const PLAIN: &str = r#"{"file_format_version": "1.0.0", "ICD": {"library_path": "libEGL_mesa.so.0"}}"#;

pub fn tests() -> Vec<Test> {
    on_host([
        test!(doctor_accepts_the_odd_manifests_that_libglvnd_accepts),
        test!(doctor_names_the_cause_for_each_manifest_that_libglvnd_skips),
        test!(doctor_lists_manifests_in_libglvnds_order),
        test!(doctor_follows_links_and_relative_paths_as_libglvnd_does),
        test!(doctor_blames_fencelines_own_broken_manifest),
        test!(doctor_survives_a_manifest_that_blocks_its_reader),
        test!(doctor_shows_a_path_as_text),
    ])
}

fn libglvnd_loads(file: &Path) -> bool {
    fn count_extensions(parent: Channel) {
        parent.send(client_extensions().unwrap().len() as u64, &[]);
    }
    Peer::spawn_with(count_extensions, |command| _ = command.env(manifest::VARIABLE, file)).receive_number() > 0
}

fn edited(from: &str, to: &str) -> Vec<u8> {
    assert!(PLAIN.contains(from));
    PLAIN.replacen(from, to, 1).into_bytes()
}

/// Doctor's check of each file, once the real libglvnd has been seen to load it or not.
fn examine(files: &[Vec<u8>], loads: bool) -> Vec<Value> {
    let directory = installed();
    let name = |index: usize| format!("9{index:02}.json");
    for (index, contents) in files.iter().enumerate() {
        fs::write(directory.join(name(index)), contents).unwrap();
        assert_eq!(libglvnd_loads(&directory.join(name(index))), loads, "{}", contents.escape_ascii());
    }
    let report = report(&mut doctor(&directory), true);
    (0..files.len()).map(|index| check(&report, "manifests", &name(index)).clone()).collect()
}

fn doctor_accepts_the_odd_manifests_that_libglvnd_accepts() {
    let files = [
        edited("}}", "}} and then anything"),
        edited("}}", "}}\0\0"),
        edited(" ", "\r\n\t\x01"),
        edited("ICD", "icd"),
        edited("library_path", "LIBRARY\\u005fpath"),
        edited("so.0", "so.0\\u0000 cut here"),
        edited("so.0", "so.0\\uzzzz"),
        edited("}}", r#", "library_path": "second.so"}}"#),
        edited("{", "{\"note\": \"a raw\nline break, \\ud83d\\ude00\", "),
        edited("{", r#"{"numbers": [01, 1., -.5, 2e+3, null, true, [], {}], "#),
        [&b"{\"caf\xe9\": 0, "[..], &PLAIN.as_bytes()[1..]].concat(),
        edited("{", &format!("{{\"deep\": {}{}, ", "[".repeat(999), "]".repeat(999))),
        edited("1.0.0", "1"),
        edited("1.0.0", " +01.-3.9 or so"),
        edited("1.0.0", "1,5"),
    ];
    examine(&files, true).iter().for_each(|check| says(check, "ok", &["loads libEGL_mesa.so.0"]));
}

fn doctor_names_the_cause_for_each_manifest_that_libglvnd_skips() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let marked = format!("\u{feff}{PLAIN}");
    let cases = [
        (marked.clone().into_bytes(), "byte-order mark"),
        (utf16(&marked, u16::to_le_bytes), "is UTF-16"),
        (utf16(&marked, u16::to_be_bytes), "is UTF-16"),
        (utf16(PLAIN, u16::to_le_bytes), "is UTF-16"),
        (marked.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(), "is UTF-32"),
        (Vec::new(), "empty"),
        (edited("}}", "}"), "line 1, column 77: expected a comma or }"),
        (edited("}}", "},\n}"), "remove the comma"),
        (edited("{", "// Mesa\n{"), "remove the comment"),
        (format!("```json\n{PLAIN}\n```").into_bytes(), "backticks"),
        (edited("\"ICD\"", "“ICD”"), "straight double quotes"),
        (edited("libEGL", "C:\\Mesa\\libEGL"), "escape"),
        (edited("so.0", "so.0\\ud83d"), "escape"),
        (edited("{", r#"{"number": 1e, "#), "expected a comma"),
        (edited("{", &format!("{{\"deep\": {}{}, ", "[".repeat(1000), "]".repeat(1000))), "nesting"),
        (format!("[{PLAIN}]").into_bytes(), "no file_format_version"),
        (edited("\"1.0.0\"", "1.0"), "file_format_version is not a string"),
        (edited("1.0.0", "1.1.0"), "\"1.1.0\""),
        (edited("1.0.0", "v1"), "\"v1\""),
        (edited("{", r#"{"icd": 0, "#), "no ICD"),
        (edited("library_path", "library-path"), "no library_path"),
        (edited("mesa", "missing"), "libEGL_missing.so.0: cannot open shared object file"),
        (edited("libEGL_mesa.so.0", "libm.so.6"), "no __egl_Main"),
        (edited("libEGL_mesa.so.0", ""), "no __egl_Main"),
    ];
    let (files, causes): (Vec<_>, Vec<_>) = cases.into_iter().unzip();
    examine(&files, false).iter().zip(causes).for_each(|(check, cause)| says(check, "warning", &["skipped", cause]));
}

fn doctor_lists_manifests_in_libglvnds_order() {
    let names = ["9.json", "10.json", "a.json", "B.json", ".hidden.json", "c.JSON", "d.json.bak"];
    let first = vendors("z", &names.map(|name| (name, manifest::MESA)));
    fs::create_dir(first.join("directory.json")).unwrap();
    let second = vendors("a", &[("0.json", manifest::MESA)]);
    let listed = |command: &mut std::process::Command| {
        let name = |check: &Value| check["name"].as_str().unwrap().rsplit('/').next().unwrap().to_owned();
        report(command, false)["manifests"].as_array().unwrap().iter().map(name).collect::<Vec<_>>()
    };
    let both = format!("{}/::/missing:{}", first.display(), second.display());
    assert_eq!(listed(&mut doctor(both.as_ref())), [".hidden.json", "10.json", "9.json", "B.json", "a.json", "0.json"]);
    assert_eq!(listed(doctor(&first).env(manifest::VARIABLE, "z/d.json.bak:a/0.json")), ["d.json.bak", "0.json"]);
    assert_eq!(listed(doctor(&first).env(manifest::VARIABLE, "")), [""; 0]);
}

fn doctor_follows_links_and_relative_paths_as_libglvnd_does() {
    let real = vendors("real", &[("front.json", "lib/libEGL_fenceline.so"), ("lost.json", "lib/lost.so")]);
    fs::create_dir(real.join("lib")).unwrap();
    symlink(paths::library(), real.join("lib/libEGL_fenceline.so")).unwrap();
    let links = vendors("links", &[("50_mesa.json", manifest::MESA)]);
    for name in ["front.json", "lost.json", "gone.json"] {
        symlink(real.join(name), links.join(format!("4_{name}"))).unwrap();
    }
    assert!(libglvnd_loads(&links.join("4_front.json")));
    let report = report(&mut doctor(&links), true);
    says(check(&report, "manifests", "front.json"), "ok", &[]);
    says(check(&report, "manifests", "lost.json"), "warning", &["real/lib/lost.so"]);
    says(check(&report, "manifests", "gone.json"), "warning", &["broken link"]);
}

fn doctor_blames_fencelines_own_broken_manifest() {
    let (directory, front) = (installed(), installed().join("40_fenceline.json"));
    fs::write(&front, format!("\u{feff}{}", fs::read_to_string(&front).unwrap())).unwrap();
    let marked = report(&mut doctor(&directory), false);
    says(&marked["egl"], "failed", &["40_fenceline.json", "byte-order mark"]);
    assert_eq!(marked["vendor"], "Mesa Project");

    manifest::write(&front, "/gone/libEGL_fenceline.so.0").unwrap();
    says(&report(&mut doctor(&directory), false)["egl"], "failed", &["40_fenceline.json", "/gone/", "No such file"]);
}

fn doctor_survives_a_manifest_that_blocks_its_reader() {
    let fifo = paths::scratch().join("fifo");
    nix::unistd::mkfifo(&fifo, nix::sys::stat::Mode::S_IRWXU).unwrap();
    let report = report(doctor(&installed()).args(["--timeout", "2"]).env(manifest::VARIABLE, fifo), false);
    says(check(&report, "manifests", "fifo"), "warning", &["not a regular file", "hung"]);
}

fn doctor_shows_a_path_as_text() {
    let directory = installed();
    fs::write(directory.join(OsStr::from_bytes(b"9:\"\\\n\x1b[31m\xff\xc3\xa9.json")), PLAIN).unwrap();
    says(check(&report(&mut doctor(&directory), true), "manifests", "9:\"\\\n\x1b[31m\\xffé.json"), "ok", &[]);
    let text = exits(fenceline(&["doctor"]).env(DIRECTORIES, directory), 0).out;
    mentions(&text, &[r#"9:"\\n\u{1b}[31m\xffé.json"#]);
}
