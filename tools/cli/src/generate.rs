//! The manual page and the shell completions, made from the command's own definition.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, bold, roman};

const ENVIRONMENT: [(&str, &str); 6] = [
    ("FENCELINE_LIBRARY", "The libEGL_fenceline.so that run, trace and demo use, in place of the command's own."),
    ("FENCELINE_DISABLE", "1 makes the driver pass everything to Mesa."),
    ("FENCELINE_FENCES", "Where the driver gets fence fds: auto (the default), host, sw_sync, vgem, wait or socket."),
    ("FENCELINE_LOG", "A filter for the driver's log on standard error, such as debug or fenceline::api=trace."),
    ("FENCELINE_TRACE", "A file to which the driver appends records, for fenceline trace --from."),
    (
        "FENCELINE_VENDOR",
        "Whose string EGL_VENDOR is: auto (the default, which goes by the program), fenceline or mesa.",
    ),
];

/// Print a file for packaging
#[derive(clap::Subcommand)]
pub enum Document {
    /// The manual page, fenceline(1)
    Man,
    /// The completions for a shell
    Completions { shell: Shell },
}

pub fn main(document: &Document, full: &Command) -> Result<ExitCode> {
    // The completion generators would offer hidden subcommands.
    let mut command = Command::new("fenceline")
        .version(env!("CARGO_PKG_VERSION"))
        .about(full.get_about().cloned().unwrap_or_default())
        .disable_help_subcommand(true)
        .subcommand_required(true)
        .subcommands(full.get_subcommands().filter(|subcommand| !subcommand.is_hide_set()).cloned());
    let mut text = Vec::new();
    match document {
        Document::Man => manual(command, &mut text)?,
        Document::Completions { shell } => clap_complete::generate(*shell, &mut command, "fenceline", &mut text),
    }
    io::stdout().write_all(&text)?;
    Ok(ExitCode::SUCCESS)
}

/// One page, with a section for each subcommand.
fn manual(mut command: Command, out: &mut Vec<u8>) -> io::Result<()> {
    command.build();
    let page = Man::new(command.clone()).title("FENCELINE").manual("User Commands");
    page.render_title(out)?;
    page.render_name_section(out)?;
    writeln!(out, ".SH SYNOPSIS")?;
    for subcommand in command.get_subcommands() {
        body(out, |text| Man::new(subcommand.clone()).render_synopsis_section(text))?;
        writeln!(out, ".br")?;
    }
    writeln!(out, ".SH COMMANDS")?;
    for subcommand in command.get_subcommands() {
        let part = Man::new(subcommand.clone());
        writeln!(out, ".SS \"fenceline {}\"", subcommand.get_name())?;
        body(out, |text| part.render_description_section(text))?;
        body(out, |text| part.render_options_section(text))?;
    }
    page.render_options_section(out)?;
    let mut roff = Roff::new();
    roff.control("SH", ["ENVIRONMENT"]);
    for (name, meaning) in ENVIRONMENT {
        roff.control("TP", []).text([bold(name)]).text([roman(meaning)]);
    }
    roff.to_writer(out)
}

/// Writes a section without its heading.
fn body(out: &mut Vec<u8>, render: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let mut section = Vec::new();
    render(&mut section)?;
    let section = String::from_utf8_lossy(&section);
    section.lines().skip_while(|line| !line.starts_with(".SH")).skip(1).try_for_each(|line| writeln!(out, "{line}"))
}
