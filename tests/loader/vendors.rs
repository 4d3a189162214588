//! Life beside Mesa's own manifest and another vendor's, and with parts missing.

use std::collections::HashSet;
use std::os::fd::AsRawFd;
use std::path::PathBuf;
use std::process::Command;
use std::{env, fs, thread};

use fenceline_client::Device;
use fenceline_client::manifest::{self, MESA};
use fenceline_tests::paths::{library, scratch, tail_library};
use fenceline_tests::prelude::*;
use fenceline_tests::{CProgram, Machine, software_display};

use crate::platforms::assert_draws;

const fn vendor(flags: &'static [&'static str]) -> CProgram {
    CProgram { source: "tests/loader/other_vendor.c", flags, packages: &[] }
}

const DRM_MASTER_FD: EGLAttrib = 0x333C;
const OTHER: CProgram = vendor(&["-shared", "-fPIC"]);

pub fn tests() -> Vec<Test> {
    tests![
        each_device_is_listed_once_and_served_by_fenceline.builds(OTHER).lists_devices(),
        each_device_is_listed_once_without_the_tail.needs(&[Need::Host]),
        disabled_each_device_is_listed_once_and_served_by_mesa.needs(&[Need::Host]),
        a_device_has_a_display_while_another_thread_lists_devices.needs(&[Need::Host]),
        a_device_has_a_display_whichever_vendor_had_it_last.needs(&[Need::On(&[Machine::Host, Machine::Virgl])]),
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

fn a_device_has_a_display_while_another_thread_lists_devices() {
    let race = |_| {
        let device = Device::all().unwrap()[0];
        let lister = thread::spawn(|| (0..3000).for_each(|_| drop(Device::all().unwrap())));
        while !lister.is_finished() {
            Display::on_device(device).unwrap();
        }
        lister.join().unwrap();
        assert_draws(software_display(), Api::Gles);
    };
    Peer::spawn_with(race, listing(&installed())).join();
}

/// Without the tail, a listing leaves the device with Mesa, as it is for a moment in the race above.
fn a_device_has_a_display_whichever_vendor_had_it_last() {
    let take_turns = |_| {
        // Mesa 25 forgets this display's device if it is asked for the display again.
        let surfaceless = display();
        let device = surfaceless.device().unwrap();
        let master = device.string(EGL_DRM_DEVICE_FILE_EXT).map(|path| fs::File::open(path).unwrap());
        let with_fd = master.as_ref().map(|file| [DRM_MASTER_FD, file.as_raw_fd() as _, EGL_NONE as _].to_vec());
        // Only a DRM device takes an attribute. Each of the other two spellings is tried in a process of its own.
        let list: Option<Vec<EGLAttrib>> = with_fd.or(env::var_os("EMPTY_LIST").map(|_| vec![EGL_NONE as _]));
        let get = || {
            let list = list.as_ref().map_or(std::ptr::null(), Vec::as_ptr);
            // SAFETY: EGL named the device, and the list is null or terminated.
            let raw = unsafe { egl().eglGetPlatformDisplay(EGL_PLATFORM_DEVICE_EXT, device.raw(), list) };
            Display::from_raw(raw).initialize().unwrap()
        };
        let rounds = [(); 2].map(|()| {
            Device::all().unwrap();
            let mesas = get();
            surfaceless.device().unwrap();
            [mesas, get()]
        });
        assert_eq!(rounds[0], rounds[1]);
        assert_eq!(rounds[0].map(|display| display.vendor().unwrap()), ["Mesa Project", "Fenceline on Mesa Project"]);
    };
    let list = [library(), MESA.into()];
    Peer::spawn_with(take_turns, listing(&list)).join();
    if Need::Host.is_expected() {
        Peer::spawn_with(take_turns, |command| listing(&list)(command.env("EMPTY_LIST", "1"))).join();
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
