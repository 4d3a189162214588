//! Life beside Mesa's own manifest and another vendor's, and with parts missing.

use std::collections::HashSet;
use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

use fenceline_client::Device;
use fenceline_client::manifest::{self, MESA};
use fenceline_tests::paths::{library, scratch, tail_library};
use fenceline_tests::prelude::*;
use fenceline_tests::{CProgram, software_display};

use crate::platforms::assert_draws;

const fn vendor(flags: &'static [&'static str]) -> CProgram {
    CProgram { source: "tests/loader/other_vendor.c", flags, packages: &[] }
}

const OTHER: CProgram = vendor(&["-shared", "-fPIC"]);

pub fn tests() -> Vec<Test> {
    tests![
        each_device_is_listed_once_and_served_by_fenceline.builds(OTHER),
        each_device_is_listed_once_without_the_tail.needs(&[Need::Host]),
        disabled_each_device_is_listed_once_and_served_by_mesa.needs(&[Need::Host]),
        another_vendors_syncs_reach_that_vendor.builds(OTHER).needs(&[Need::Host]),
        programs_start_on_mesa_if_the_library_is_missing.needs(&[Need::Host]),
        programs_start_on_mesa_if_the_host_is_unusable.needs(&[Need::Host]),
    ]
}

/// Gives a command these vendors, in this order.
pub fn listing(libraries: &[PathBuf]) -> impl FnOnce(&mut Command) + use<> {
    let directory = tempfile::tempdir_in(scratch()).unwrap().keep();
    let write = |(index, library)| {
        let path = directory.join(format!("{index}.json"));
        manifest::write(&path, library).map(|()| path).unwrap()
    };
    let list = env::join_paths(libraries.iter().enumerate().map(write)).unwrap();
    |command| _ = command.env(manifest::VARIABLE, list)
}

fn installed() -> Vec<PathBuf> {
    vec![library(), MESA.into(), tail_library()]
}

fn is_others(device: Device) -> bool {
    device.string(EGL_EXTENSIONS).unwrap() == "EGL_OTHER_vendor"
}

/// Sends the number of Mesa's devices, and how many of those Mesa and Fenceline serve.
fn survey_devices(parent: Channel) {
    let mut devices = Device::all().unwrap();
    assert_eq!(devices, Device::all().unwrap());
    assert_eq!(devices.iter().map(|device| device.raw()).collect::<HashSet<_>>().len(), devices.len(), "{devices:x?}");
    let mut count = -1;
    // SAFETY: with no array, only the count is written.
    assert_eq!(unsafe { egl().eglQueryDevicesEXT(0, std::ptr::null_mut(), &mut count) }, EGL_TRUE);
    assert_eq!(count as usize, devices.len());

    devices.retain(|&device| !is_others(device));
    let displays = devices.iter().filter_map(|&device| Display::on_device(device).unwrap().initialize().ok());
    let (ours, mesas): (Vec<_>, _) = displays.partition(|display| display.vendor().unwrap().starts_with("Fenceline"));
    for &display in &ours {
        // Asking a display for its device must not hand the device back to Mesa.
        let again = Display::on_device(display.device().unwrap()).unwrap().initialize().unwrap();
        assert_draws(again, Api::Gles);
    }
    [devices.len(), mesas.len(), ours.len()].into_iter().for_each(|count| parent.send(count as u64, &[]));
}

fn survey(configure: impl FnOnce(&mut Command)) -> [u64; 3] {
    let peer = Peer::spawn_with(survey_devices, configure);
    let counts = [(); 3].map(|()| peer.receive_number());
    peer.join();
    counts
}

/// The devices that Mesa alone lists, and how many of them it can use.
fn on_mesa_alone() -> (u64, u64) {
    let [listed, usable, 0] = survey(listing(&[MESA.into()])) else { panic!("Fenceline is not in this list") };
    assert_ne!(usable, 0);
    (listed, usable)
}

fn each_device_is_listed_once_and_served_by_fenceline() {
    let (listed, usable) = on_mesa_alone();
    let mut lists = vec![[vec![OTHER.path()], installed()].concat(), vec![library()]];
    if Need::Host.is_expected() {
        lists.extend([installed(), vec![library(), tail_library()], vec![library(), OTHER.path()]]);
    }
    for list in lists {
        assert_eq!(survey(listing(&list)), [listed, 0, usable], "{list:?}");
    }
}

fn each_device_is_listed_once_without_the_tail() {
    let (listed, usable) = on_mesa_alone();
    let [count, mesas, ours] = survey(listing(&[library(), MESA.into()]));
    assert_eq!((count, mesas + ours), (listed, usable));
}

fn disabled_each_device_is_listed_once_and_served_by_mesa() {
    let (listed, usable) = on_mesa_alone();
    for list in [installed(), vec![library()]] {
        assert_eq!(survey(|command| listing(&list)(command.env("FENCELINE_DISABLE", "1"))), [listed, usable, 0]);
    }
}

fn use_both_vendors(_: Channel) {
    let ours = display();
    let device = Device::all().unwrap().into_iter().find(|&device| is_others(device)).unwrap();
    let theirs = Display::on_device(device).unwrap().initialize().unwrap();
    assert_eq!(theirs.vendor().unwrap(), "Other");
    assert_eq!(theirs.extensions().unwrap(), ["EGL_OTHER_vendor"]);

    let sync = theirs.create_sync_khr(EGL_SYNC_REUSABLE_KHR, &[]).unwrap();
    assert_eq!(theirs.fence(), Ok(sync));
    assert_eq!([sync.signal(), sync.rearm(&[]), sync.client_signal(&[]), sync.destroy()], [Ok(()); 4]);
    assert_eq!(sync.attrib(EGL_SYNC_STATUS), Ok(4), "the other vendor counts the calls that reach it");

    let own = ours.signaled_sync(EGL_SYNC_REUSABLE_KHR).unwrap();
    let misplaced = SyncObject::from_raw(theirs, own.raw());
    assert_eq!([misplaced.signal(), misplaced.rearm(&[])], [Err(Error::BAD_NATIVE_PIXMAP); 2]);
    assert_eq!(SyncObject::from_raw(ours, sync.raw()).rearm(&[]), Err(Error::BAD_PARAMETER));
    assert_eq!([own.rearm(&[]), own.rearm(&[])], [Ok(()), Err(Error::BAD_ACCESS)]);

    // That vendor has none of these functions.
    let missing = [theirs.create_event().map(drop), sync.dup_fence().map(drop), sync.dup_syncobj().map(drop)];
    assert_eq!(missing, [Err(Error::BAD_DISPLAY); 3]);
    assert_draws(software_display(), Api::Gles);
}

fn another_vendors_syncs_reach_that_vendor() {
    // The first vendor in the list supplies the dispatch stubs that both use.
    for list in [[vec![OTHER.path()], installed()], [installed(), vec![OTHER.path()]]] {
        Peer::spawn_with(use_both_vendors, listing(&list.concat())).join();
    }
}

pub fn draw_on_mesa(_: Channel) {
    let display = Display::surfaceless().unwrap().initialize().unwrap();
    assert_eq!(display.vendor().unwrap(), "Mesa Project");
    assert!(!display.has_extension("EGL_EXT_sync_reuse"));
    let context = Context::with(display, Api::Gles, 1, 1).unwrap();
    context.clear(DRAWN);
    assert_signals(display.fence().unwrap());
    assert_eq!(context.pixels(), [DRAWN]);
}

fn programs_start_on_mesa_if_the_library_is_missing() {
    let (listed, usable) = on_mesa_alone();
    let list = [scratch().join("missing.so"), MESA.into(), tail_library()];
    Peer::spawn_with(draw_on_mesa, listing(&list)).join();
    assert_eq!(survey(listing(&list)), [listed, usable, 0]);
}

/// The file that the dynamic linker finds for Mesa's soname.
fn real_mesa() -> PathBuf {
    display();
    let maps = fs::read_to_string("/proc/self/maps").unwrap();
    maps.split_whitespace().find(|word| word.contains(MESA)).unwrap().into()
}

fn programs_start_on_mesa_if_the_host_is_unusable() {
    let (listed, usable) = on_mesa_alone();
    let list = [library(), real_mesa(), tail_library()];
    let hosts = [
        vendor(&["-shared", "-fPIC", "-DDECLINE"]).path(),
        vendor(&["-shared", "-fPIC", "-DHOLLOW"]).path(),
        vendor(&["-shared", "-fPIC", "-D__egl_Main=renamed"]).path(),
        "/dev/null".into(),
    ];
    for host in hosts {
        // Fenceline asks for Mesa by its soname, and finds this instead.
        let directory = tempfile::tempdir_in(scratch()).unwrap();
        std::os::unix::fs::symlink(&host, directory.path().join(MESA)).unwrap();
        let configure = |command: &mut Command| listing(&list)(command.env("LD_LIBRARY_PATH", directory.path()));
        Peer::spawn_with(draw_on_mesa, configure).join();
        assert_eq!(survey(configure), [listed, usable, 0], "{host:?}");
    }
}
