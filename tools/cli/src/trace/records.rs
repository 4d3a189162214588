//! The lines that the driver appends to `FENCELINE_TRACE`: one JSON object each, in no set order.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use anyhow::{Context, Result};
use serde::Deserialize;

use crate::text::unicode;

#[derive(Deserialize)]
pub struct Record {
    /// Nanoseconds of `CLOCK_MONOTONIC`.
    pub t: u64,
    pub pid: u32,
    pub tid: u32,
    #[serde(flatten)]
    pub event: Event,
}

/// `sync` is a handle, unique within a process. `arming` counts the times that the sync became unsignalled.
#[derive(Deserialize)]
#[serde(tag = "ev", rename_all = "lowercase")]
pub enum Event {
    Thread {
        name: String,
        #[serde(default)]
        process: String,
    },
    Create {
        sync: String,
        r#type: String,
    },
    Label {
        sync: String,
        label: String,
    },
    Arm {
        sync: String,
        arming: u64,
        #[serde(flatten)]
        link: Link,
    },
    Export {
        sync: String,
        arming: u64,
        file: String,
    },
    Share {
        event: String,
        file: String,
    },
    Raise {
        sync: String,
        event: String,
        raises: u64,
    },
    Hold {
        sync: String,
        arming: u64,
    },
    Resume {
        sync: String,
        arming: u64,
    },
    Signal {
        sync: String,
        arming: u64,
    },
    Wait {
        sync: String,
        arming: u64,
        call: String,
        #[serde(flatten)]
        link: Link,
    },
    Woke {
        result: Outcome,
    },
    Destroy {
        sync: String,
        by: Destroyer,
    },
    /// From a newer driver.
    #[serde(other)]
    Unknown,
}

/// What an arming or a wait has in common with other processes. An older driver writes none of these.
#[derive(Deserialize)]
pub struct Link {
    /// The fence fd that was imported.
    pub file: Option<String>,
    /// A shared event, with the value that it is raised to or that is awaited.
    pub event: Option<String>,
    pub raises: Option<u64>,
    pub awaits: Option<u64>,
}

#[derive(Deserialize, Clone, Copy, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Signalled,
    Timeout,
    Error,
}

#[derive(Deserialize, Clone, Copy, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum Destroyer {
    Application,
    Terminate,
}

#[derive(Default)]
pub struct Read {
    pub records: Vec<Record>,
    /// Lines that are no record, such as the last of a process that was killed.
    pub unreadable: usize,
    pub first_unreadable: Option<usize>,
}

pub fn read(path: &Path) -> Result<Read> {
    let cannot_read = || format!("cannot read {}", unicode(path));
    let mut read = Read::default();
    for (index, line) in BufReader::new(File::open(path).with_context(cannot_read)?).split(b'\n').enumerate() {
        // A thread's name is any 15 bytes, and may end inside a character.
        let line = line.with_context(cannot_read)?;
        let line = String::from_utf8_lossy(&line);
        let line = line.trim_start_matches('\u{feff}').trim();
        match serde_json::from_str(line) {
            Ok(record) => read.records.push(record),
            Err(_) if line.is_empty() => {}
            Err(_) => {
                read.unreadable += 1;
                read.first_unreadable.get_or_insert(index + 1);
            }
        }
    }
    Ok(read)
}
