//! `eglinfo` prints what it does on Mesa, but for the vendor and the new extensions.

use std::collections::BTreeSet;
use std::process::{Command, Stdio};

use fenceline_client::manifest;
use fenceline_tests::{Machine, Need, Test, extensions, paths, test};

use crate::process::{MESA_MANIFEST, on_mesa};
use crate::servers::{Weston, XServer};

pub fn tests() -> Vec<Test> {
    vec![
        test!(eglinfo_adds_only_extensions_on_x11_wayland_surfaceless_and_device).needs(&[Need::Host]),
        test!(eglinfo_adds_only_extensions_on_gbm_and_drm_devices)
            .needs(&[Need::On(&[Machine::Vkms, Machine::Virgl]), Need::Root]),
    ]
}

fn eglinfo_adds_only_extensions_on_x11_wayland_surfaceless_and_device() {
    let (x_server, weston) = (XServer::start(), Weston::start());
    compare(&["X11", "Wayland", "Surfaceless", "Device"], |command| x_server.connect(weston.connect(command)));
}

fn eglinfo_adds_only_extensions_on_gbm_and_drm_devices() {
    compare(&["GBM", "Surfaceless", "Device"], |command| command);
}

/// Compares Mesa with the front library alone, and with the three vendors of an installed system.
fn compare(platforms: &[&str], connect: impl Fn(&mut Command) -> &mut Command) {
    let (front, tail) = (std::env::var(manifest::VARIABLE).unwrap(), paths::scratch().join("tail.json"));
    manifest::write(&tail, paths::tail_library()).unwrap();
    let installed = format!("{front}:{MESA_MANIFEST}:{}", tail.display());

    let mesa = sections(connect(&mut on_mesa("eglinfo")));
    for platform in platforms {
        assert!(
            mesa.iter().any(|found| found.platform == *platform && found.vendor.is_some()),
            "Mesa lacks {platform}"
        );
    }
    for vendors in [front, installed] {
        let fenceline = sections(connect(Command::new("eglinfo").env(manifest::VARIABLE, &vendors)));
        assert_eq!(fenceline.len(), mesa.len(), "platforms and devices, with {vendors}");
        fenceline.iter().zip(&mesa).for_each(|(ours, mesas)| ours.assert_extends(mesas));
    }
}

/// What eglinfo says of the client, of one platform, or of one device.
#[derive(Default)]
struct Section {
    platform: String,
    vendor: Option<String>,
    extensions: BTreeSet<String>,
    other_lines: Vec<String>,
}

impl Section {
    fn assert_extends(&self, mesa: &Self) {
        let platform = &self.platform;
        assert_eq!(self.vendor, mesa.vendor.as_ref().map(|host| format!("Fenceline on {host}")), "on {platform}");
        assert_eq!(self.other_lines, mesa.other_lines, "on {platform}");

        let mut expected = mesa.extensions.clone();
        if self.vendor.is_some() {
            let listed = extensions::SOMETIMES.into_iter().filter(|(name, _)| self.extensions.contains(*name));
            expected.extend(listed.map(|(name, _)| name).chain(extensions::ALWAYS).map(str::to_owned));
        }
        let differences: Vec<_> = self.extensions.symmetric_difference(&expected).collect();
        assert!(differences.is_empty(), "missing or unexpected on {platform}: {differences:?}");
    }
}

fn sections(eglinfo: &mut Command) -> Vec<Section> {
    let output = eglinfo.stderr(Stdio::inherit()).output().unwrap();
    // Its status is the number of platforms that this machine lacks.
    assert!(output.status.code().is_some(), "eglinfo: {}", output.status);

    let mut sections = vec![Section::default()];
    for line in String::from_utf8(output.stdout).unwrap().lines() {
        let device = line.starts_with("Device #").then_some("Device");
        if let Some(platform) = device.or(line.strip_suffix(" platform:").filter(|name| !name.contains(' '))) {
            sections.push(Section { platform: platform.to_owned(), ..Section::default() });
        }
        let section = sections.last_mut().unwrap();
        if let Some(vendor) = line.strip_prefix("EGL vendor string: ") {
            section.vendor = Some(vendor.to_owned());
        } else if line.starts_with("    EGL_") {
            section.extensions.extend(line.split([' ', ',']).filter(|name| !name.is_empty()).map(str::to_owned));
        } else if !line.ends_with(" MB") {
            // Lines in megabytes tell of free memory, which changes from run to run.
            section.other_lines.push(line.to_owned());
        }
    }
    sections
}
