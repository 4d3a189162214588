//! What scripts and packages rely on: flags, exit codes, colour, the manual page and the completions.

use std::fs::{self, File};
use std::io::Read;
use std::process::Command;

use fenceline_tests::{Test, output_of, paths, test};

use crate::support::*;

/// A flag may be added here, but never changed or removed.
const PROMISED: [(&str, &[&str]); 4] = [
    ("run", &["-h, --help"]),
    ("doctor", &["--json", "--timeout <SECONDS>", "-h, --help"]),
    ("trace", &["-o, --output <FILE>", "--svg <FILE>", "--window <FROM:TO>", "--from <FILE>", "-h, --help"]),
    (
        "demo",
        &[
            "--mode <MODE>",
            "--frames <COUNT>",
            "--size <WIDTHxHEIGHT>",
            "--no-kms",
            "--shared-memory",
            "--no-waits[=<WHICH>]",
            "--kill <SIDE>",
            "--timeout <SECONDS>",
            "-h, --help",
        ],
    ),
];

pub fn tests() -> Vec<Test> {
    on_host([
        test!(the_subcommands_and_flags_are_the_promised_ones),
        test!(the_manuals_and_completions_have_every_flag),
        test!(the_manual_page_formats_without_a_warning),
        test!(bash_completes_subcommands_and_flags),
        test!(bad_usage_exits_with_2_and_says_what_is_valid),
        test!(colour_appears_only_on_a_terminal),
        test!(the_command_links_neither_egl_nor_opencl),
    ])
}

/// The first column of a section of the short help.
fn listed(arguments: &[&str], section: &str) -> Vec<String> {
    let help = exits(fenceline(arguments).arg("-h"), 0).out;
    let lines = help.lines().skip_while(|line| *line != section).skip(1).take_while(|line| !line.is_empty());
    lines.map(|line| line.trim().split("  ").next().unwrap().to_owned()).collect()
}

fn long_flags() -> impl Iterator<Item = &'static str> {
    let flags = PROMISED.iter().flat_map(|(_, flags)| *flags);
    flags.map(|flag| flag.split_once("--").unwrap().1.split([' ', '[']).next().unwrap())
}

fn the_subcommands_and_flags_are_the_promised_ones() {
    assert_eq!(listed(&[], "Commands:"), PROMISED.map(|(name, _)| name));
    assert_eq!(listed(&[], "Options:"), ["-h, --help", "-V, --version"]);
    for (name, flags) in PROMISED {
        assert_eq!(listed(&[name], "Options:"), flags, "{name}");
    }
    assert_eq!(exits(&mut fenceline(&["--version"]), 0).out, concat!("fenceline ", env!("CARGO_PKG_VERSION"), "\n"));
}

fn the_manuals_and_completions_have_every_flag() {
    let generate = |what: &[&str]| exits(fenceline(&["generate"]).args(what), 0).out;
    let manual = generate(&["man"]).replace(r"\-", "-");
    let page = fs::read_to_string(paths::tree().join("docs/command.md")).unwrap();
    let [bash, zsh, fish] = ["bash", "zsh", "fish"].map(|shell| generate(&["completions", shell]));
    for flag in long_flags() {
        [&manual, &page, &bash, &zsh].iter().for_each(|text| mentions(text, &[&format!("--{flag}")]));
        mentions(&fish, &[&format!("-l {flag}")]);
    }
    for text in [manual, bash, zsh, fish] {
        assert!(!text.contains("probe") && !text.contains("generate"), "a hidden subcommand shows:\n{text}");
    }
}

fn the_manual_page_formats_without_a_warning() {
    let page = paths::scratch().join("fenceline.1");
    fs::write(&page, exits(&mut fenceline(&["generate", "man"]), 0).out).unwrap();
    let shown = exits(Command::new("groff").args(["-k", "-man", "-ww", "-Tascii", "-P-cbou"]).arg(page), 0);
    assert_eq!(shown.err, "");
    mentions(&shown.out, &["NAME", "SYNOPSIS", "fenceline doctor", "FENCELINE_FENCES", "FENCELINE_VENDOR"]);
}

fn bash_completes_subcommands_and_flags() {
    let script = exits(&mut fenceline(&["generate", "completions", "bash"]), 0).out;
    let complete = |words: &str| {
        let call =
            r#"COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _fenceline fenceline "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}""#;
        output_of(
            Command::new("bash")
                .arg("-c")
                .arg(format!("{script}\nCOMP_WORDS=({words}); {call}; echo ${{COMPREPLY[*]}}")),
        )
    };
    assert_eq!(complete("fenceline d"), "doctor demo\n");
    assert_eq!(complete("fenceline doctor --j"), "--json\n");
    assert_eq!(complete("fenceline demo --mode t"), "timeline\n");
}

fn bad_usage_exits_with_2_and_says_what_is_valid() {
    let cases: [(&[&str], &str); 9] = [
        (&[], "Commands:"),
        (&["docter"], "doctor"),
        (&["run"], "<PROGRAM>"),
        (&["trace", "--from", "file", "true"], "cannot be used with"),
        (&["trace", "--svg", "file", "--window", "5:1", "true"], "two rising times"),
        (&["doctor", "--timeout", "nan"], "a number of seconds"),
        (&["demo", "--mode", "ios"], "android, timeline"),
        (&["demo", "--size", "0x5"], "from 1 to 4096"),
        (&["demo", "--frames", "0"], "not in 1.."),
    ];
    for (arguments, hint) in cases {
        mentions(&exits(&mut fenceline(arguments), 2).err, &[hint]);
    }
}

fn colour_appears_only_on_a_terminal() {
    let failing = || {
        let mut command = fenceline(&["run", "./missing"]);
        command.env("TERM", "xterm").env_remove("CLICOLOR").env_remove("CLICOLOR_FORCE");
        command
    };
    let on_terminal = |mut command: Command| {
        let terminal = nix::pty::openpty(None, None).unwrap();
        command.stderr(terminal.slave).status().unwrap();
        drop(command);
        let mut shown = Vec::new();
        // A terminal whose other end has closed ends with EIO.
        let _ = File::from(terminal.master).read_to_end(&mut shown);
        String::from_utf8(shown).unwrap()
    };
    mentions(&on_terminal(failing()), &["\x1b[", "cannot run"]);
    let mut plain = failing();
    plain.env("NO_COLOR", "1");
    assert!(on_terminal(plain).starts_with("fenceline: cannot run"));
    assert!(exits(&mut failing(), 127).err.starts_with("fenceline: cannot run"));
}

fn the_command_links_neither_egl_nor_opencl() {
    let dynamic = output_of(Command::new("readelf").arg("--dynamic").arg(executable()));
    mentions(&dynamic, &["libc.so"]);
    assert!(["libEGL", "libOpenCL", "libgbm"].iter().all(|name| !dynamic.contains(name)), "{dynamic}");
}
