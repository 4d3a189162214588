//! What doctor found. The same value is the JSON and the text.

use std::collections::BTreeMap;
use std::fmt;

use anstyle::{AnsiColor, Style};
use serde::{Deserialize, Serialize};

use crate::text::{BAD, HEADING, printable};

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Ok,
    /// Not offered on this machine.
    Off,
    Warning,
    /// The only status that makes a report unhealthy.
    Failed,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Check {
    pub name: String,
    pub status: Status,
    /// What was found: for any status but `ok`, the cause.
    pub detail: String,
    pub remedy: Option<String>,
}

impl Check {
    pub fn ok(name: &str, detail: impl Into<String>) -> Self {
        Self { name: name.to_owned(), status: Status::Ok, detail: detail.into(), remedy: None }
    }

    pub fn off(name: &str, cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { status: Status::Off, remedy: Some(remedy.into()), ..Self::ok(name, cause) }
    }

    pub fn warning(name: &str, cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { status: Status::Warning, ..Self::off(name, cause, remedy) }
    }

    pub fn failed(name: &str, cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { status: Status::Failed, ..Self::off(name, cause, remedy) }
    }

    /// Something that should work went wrong, and no setting of the user's explains it.
    pub fn broken(name: &str, cause: impl Into<String>, status: Status) -> Self {
        let remedy = "run again with FENCELINE_LOG=debug, and report it; FENCELINE_DISABLE=1 leaves programs to Mesa";
        Self { status, ..Self::off(name, cause, remedy) }
    }

    /// The outcome of trying something for real.
    pub fn tried(name: &str, outcome: anyhow::Result<impl Into<String>>) -> Self {
        outcome.map_or_else(|error| Self::broken(name, format!("{error:#}"), Status::Failed), |it| Self::ok(name, it))
    }
}

/// What a display is made of. Only Fenceline reports the last four.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Facts {
    pub vendor: Option<String>,
    pub renderer: Option<String>,
    pub driver: Option<String>,
    pub timeline: Option<String>,
    pub fences: Option<String>,
    pub node: Option<String>,
}

impl Facts {
    pub fn is_fenceline(&self) -> bool {
        self.driver.is_some()
    }

    pub fn is_software(&self) -> bool {
        self.renderer.as_ref().is_some_and(|name| name.starts_with("llvmpipe") || name.starts_with("softpipe"))
    }
}

#[derive(Serialize)]
pub struct Report {
    pub healthy: bool,
    pub version: &'static str,
    /// Whether Fenceline serves EGL, and why.
    pub egl: Check,
    /// What to export so that it does.
    pub variables: BTreeMap<&'static str, String>,
    /// The manifest that libglvnd picks.
    pub manifest: Option<String>,
    #[serde(flatten)]
    pub display: Facts,
    pub settings: BTreeMap<String, String>,
    /// Where libglvnd looks for manifests.
    pub search: String,
    pub manifests: Vec<Check>,
    pub platforms: Vec<Check>,
    pub nodes: Vec<Check>,
    pub fence_sources: Vec<Check>,
    pub features: Vec<Check>,
    pub opencl: Vec<Check>,
    /// What the libraries printed meanwhile.
    pub messages: Vec<String>,
}

impl Report {
    pub fn new(egl: Check, display: Facts) -> Self {
        Self {
            healthy: false,
            version: env!("CARGO_PKG_VERSION"),
            egl,
            variables: BTreeMap::new(),
            manifest: None,
            display,
            settings: BTreeMap::new(),
            search: String::new(),
            manifests: Vec::new(),
            platforms: Vec::new(),
            nodes: Vec::new(),
            fence_sources: Vec::new(),
            features: Vec::new(),
            opencl: Vec::new(),
            messages: Vec::new(),
        }
    }

    pub fn conclude(&mut self) {
        self.healthy = self.egl.status == Status::Ok && self.named(Status::Failed).is_empty();
    }

    fn sections(&self) -> [(String, &[Check]); 6] {
        [
            (format!("Manifests, from {}", self.search), &self.manifests),
            ("Platforms".to_owned(), &self.platforms),
            ("DRM nodes".to_owned(), &self.nodes),
            ("Sources of fence fds".to_owned(), &self.fence_sources),
            ("Features".to_owned(), &self.features),
            ("OpenCL".to_owned(), &self.opencl),
        ]
    }

    fn named(&self, status: Status) -> Vec<&str> {
        let checks = self.sections().into_iter().flat_map(|(_, checks)| checks);
        checks.filter(|check| check.status == status).map(|check| check.name.as_str()).collect()
    }

    fn write_facts(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Facts { vendor, renderer, driver, timeline, fences, node } = &self.display;
        let facts = [("vendor", vendor), ("manifest", &self.manifest), ("renderer", renderer), ("driver", driver)];
        for (name, value) in facts.into_iter().chain([("timeline", timeline), ("node", node), ("fences", fences)]) {
            value.iter().try_for_each(|value| writeln!(f, "  {name:<9}{}", printable(value)))?;
        }
        for (name, value) in &self.settings {
            writeln!(f, "  setting  {}={}", printable(name), printable(value))?;
        }
        Ok(())
    }

    fn write_verdict(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.egl.status != Status::Ok {
            writeln!(f, "{BAD}Fenceline does not serve EGL:{BAD:#} {}", printable(&self.egl.detail))?;
            writeln!(f, "To mend: {}", printable(self.egl.remedy.as_deref().unwrap_or_default()))?;
            let quoted = |value: &str| printable(value).replace('\'', r"'\''");
            return self
                .variables
                .iter()
                .try_for_each(|(name, value)| writeln!(f, "  export {name}='{}'", quoted(value)));
        }
        writeln!(f, "{HEADING}Fenceline serves EGL:{HEADING:#} {}", printable(&self.egl.detail))?;
        match (self.named(Status::Failed).join(", "), self.named(Status::Warning).join(", ")) {
            (failed, _) if !self.healthy => writeln!(f, "{BAD}These failed:{BAD:#} {}", printable(&failed)),
            (_, warned) if warned.is_empty() => writeln!(f, "All that it lists works."),
            (_, warned) => writeln!(f, "All that it lists works. See the warnings on: {}", printable(&warned)),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "{HEADING}Fenceline {}{HEADING:#}", self.version)?;
        self.write_facts(f)?;
        for (title, checks) in self.sections().iter().filter(|(_, checks)| !checks.is_empty()) {
            writeln!(f, "\n{HEADING}{}{HEADING:#}", printable(title))?;
            checks.iter().try_for_each(|check| check.fmt(f))?;
        }
        if !self.messages.is_empty() {
            writeln!(f, "\n{HEADING}Printed by the libraries{HEADING:#}")?;
            self.messages.iter().try_for_each(|message| writeln!(f, "  {}", printable(message)))?;
        }
        writeln!(f)?;
        self.write_verdict(f)
    }
}

impl fmt::Display for Check {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (word, style) = match self.status {
            Status::Ok => ("ok", AnsiColor::Green.on_default()),
            Status::Off => ("off", Style::new().dimmed()),
            Status::Warning => ("warning", AnsiColor::Yellow.on_default()),
            Status::Failed => ("FAILED", BAD),
        };
        writeln!(f, "  {style}{word:<9}{style:#}{}: {}", printable(&self.name), printable(&self.detail))?;
        self.remedy.iter().try_for_each(|remedy| writeln!(f, "           To mend: {}", printable(remedy)))
    }
}
