//! How ICD loaders take the layer up, and put it down.

use std::ffi::c_void;
use std::ptr::{null, null_mut};

use fenceline_client::SyncObject;
use fenceline_client::opencl::CL_COMMAND_EGL_FENCE_SYNC_OBJECT_KHR;
use fenceline_tests::{Test, compute, display, paths, test};
use libloading::Library;
use opencl_sys::cl_egl::clCreateEventFromEGLSyncKHR_t;
use opencl_sys::cl_function_types::*;
use opencl_sys::cl_icd::cl_icd_dispatch;
use opencl_sys::*;

use crate::MACHINES;

pub fn tests() -> Vec<Test> {
    let once = |test: Test| test.with_pocl().needs(MACHINES);
    vec![
        once(test!(a_loader_may_start_the_layer_with_properties_and_again_after_ending_it)),
        once(test!(a_bad_start_is_refused_and_changes_nothing)),
        once(test!(the_layer_is_there_after_the_loader_is_reloaded)).with_layer(),
    ]
}

const ENTRIES: cl_uint = (size_of::<cl_icd_dispatch>() / size_of::<usize>()) as cl_uint;

type Table = *const cl_icd_dispatch;
type Init = unsafe extern "C" fn(cl_uint, Table, *mut cl_uint, *mut Table, *const cl_properties) -> cl_int;

fn symbol<T: Copy>(library: &Library, name: &str) -> T {
    // SAFETY: each caller asks for the type that OpenCL's headers give the name.
    *unsafe { library.get(name.as_bytes()) }.unwrap()
}

fn open(name: impl AsRef<std::ffi::OsStr>) -> Library {
    // SAFETY: neither the driver nor the ICD loader has an initialiser with preconditions.
    unsafe { Library::new(name.as_ref()) }.unwrap()
}

/// The table of the one ICD, which serves as the layer below.
fn icd() -> Table {
    // SAFETY: an ICD's object starts with its dispatch table.
    unsafe { *compute().platform.raw().cast() }
}

/// Does as the Khronos loader does, which knows no `clInitLayer`.
fn start(layer: &Library, properties: *const cl_properties) -> Result<cl_icd_dispatch, cl_int> {
    let (init, mut entries, mut table) = (symbol::<Init>(layer, "clInitLayerWithProperties"), 0, null());
    // SAFETY: the arguments are as `CL/cl_layer.h` describes them, and the table has the length that is checked.
    unsafe {
        match init(ENTRIES, icd(), &mut entries, &mut table, properties) {
            CL_SUCCESS if entries >= ENTRIES => Ok(*table),
            status => Err(status),
        }
    }
}

fn link(table: &cl_icd_dispatch, context: cl_context, sync: SyncObject) -> Result<cl_event, cl_int> {
    let mut status = CL_INVALID_VALUE;
    // SAFETY: the context is live, and the layer validates the two EGL handles.
    let event =
        unsafe { table.clCreateEventFromEGLSyncKHR.unwrap()(context, sync.raw(), sync.display().raw(), &mut status) };
    if status == CL_SUCCESS { Ok(event) } else { Err(status) }
}

/// Checks that `event` is pending and linked, and that the ICD sees it complete when `sync` signals.
fn expect_linked(table: &cl_icd_dispatch, wait: clWaitForEvents_t, event: cl_event, sync: SyncObject) {
    let info = |name| {
        let mut value: cl_uint = 0;
        // SAFETY: the event is live, and both answers have four bytes.
        let status = unsafe { table.clGetEventInfo.unwrap()(event, name, 4, (&raw mut value).cast(), null_mut()) };
        (status == CL_SUCCESS).then_some(value)
    };
    assert_eq!(info(CL_EVENT_COMMAND_TYPE), Some(CL_COMMAND_EGL_FENCE_SYNC_OBJECT_KHR));
    assert_eq!(info(CL_EVENT_COMMAND_EXECUTION_STATUS), Some(CL_SUBMITTED as cl_uint));
    sync.signal().unwrap();
    // SAFETY: one live event is passed.
    assert_eq!(unsafe { wait.unwrap()(1, &event) }, CL_SUCCESS);
}

fn a_loader_may_start_the_layer_with_properties_and_again_after_ending_it() {
    let (display, layer, context) = (display(), open(paths::library()), compute().context.raw());
    // SAFETY: the ICD's table has this entry.
    let wait = unsafe { (*icd()).clWaitForEvents };
    for properties in [null(), [0].as_ptr()] {
        let table = start(&layer, properties).unwrap();
        let [first, outliving] = [(); 2].map(|()| display.reusable_sync().unwrap());
        expect_linked(&table, wait, link(&table, context, first).unwrap(), first);
        let pending = link(&table, context, outliving).unwrap();

        // SAFETY: it takes no arguments.
        assert_eq!(unsafe { symbol::<unsafe extern "C" fn() -> cl_int>(&layer, "clDeinitLayer")() }, CL_SUCCESS);
        assert_eq!(link(&table, context, first), Err(CL_INVALID_OPERATION), "the loader may be gone");
        expect_linked(&table, wait, pending, outliving);
    }
}

fn a_bad_start_is_refused_and_changes_nothing() {
    let (sync, layer) = (display().reusable_sync().unwrap(), open(paths::library()));
    let table = start(&layer, null()).unwrap();
    assert_eq!(start(&layer, [0x1234, 1, 0].as_ptr()).err(), Some(CL_INVALID_PROPERTY));
    let (init, mut entries, mut ours) = (symbol::<Init>(&layer, "clInitLayerWithProperties"), 0, null());
    // SAFETY: each pointer is null or as `CL/cl_layer.h` describes it.
    unsafe {
        assert_eq!(init(ENTRIES, null(), &mut entries, &mut ours, null()), CL_INVALID_VALUE);
        assert_eq!(init(0, icd(), null_mut(), &mut ours, null()), CL_INVALID_VALUE);
        assert_eq!(init(0, icd(), &mut entries, null_mut(), null()), CL_INVALID_VALUE);
        expect_linked(&table, (*icd()).clWaitForEvents, link(&table, compute().context.raw(), sync).unwrap(), sync);
    }
}

/// The addresses at which the ICD loader is mapped.
fn loader_mappings() -> Vec<(usize, usize)> {
    let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
    let range = |line: &str| {
        let mut bounds = line.split(['-', ' ']).map(|bound| usize::from_str_radix(bound, 16).unwrap());
        (bounds.next().unwrap(), bounds.next().unwrap())
    };
    maps.lines().filter(|line| line.contains("libOpenCL.so")).map(range).collect()
}

fn the_layer_is_there_after_the_loader_is_reloaded() {
    let display = display();
    let mut earlier = None;
    for _ in 0..3 {
        let loader = open("libOpenCL.so.1");
        let (mut platform, mut device, mut names) = (null_mut(), null_mut(), vec![0u8; 1 << 16]);
        // SAFETY: an empty table is all zeroes, each object comes from the call before, and each output has its size.
        let (table, context) = unsafe {
            symbol::<clGetPlatformIDs_t>(&loader, "clGetPlatformIDs").unwrap()(1, &mut platform, null_mut());
            let list = symbol::<clGetDeviceIDs_t>(&loader, "clGetDeviceIDs").unwrap();
            assert_eq!(list(platform, CL_DEVICE_TYPE_ALL, 1, &mut device, null_mut()), CL_SUCCESS);
            let describe = symbol::<clGetDeviceInfo_t>(&loader, "clGetDeviceInfo").unwrap();
            describe(device, CL_DEVICE_EXTENSIONS, names.len(), names.as_mut_ptr().cast(), null_mut());
            assert!(String::from_utf8_lossy(&names).contains("cl_khr_egl_event"));
            let find: clGetExtensionFunctionAddressForPlatform_t =
                symbol(&loader, "clGetExtensionFunctionAddressForPlatform");
            let found = find.unwrap()(platform, c"clCreateEventFromEGLSyncKHR".as_ptr());
            let table = cl_icd_dispatch {
                clCreateEventFromEGLSyncKHR: std::mem::transmute::<*mut c_void, clCreateEventFromEGLSyncKHR_t>(found),
                clGetEventInfo: symbol(&loader, "clGetEventInfo"),
                ..std::mem::zeroed()
            };
            let create = symbol::<clCreateContext_t>(&loader, "clCreateContext").unwrap();
            (table, create(null(), 1, &device, None, null_mut(), null_mut()))
        };
        let wait: clWaitForEvents_t = symbol(&loader, "clWaitForEvents");
        let [now, unloaded] = [(); 2].map(|()| display.reusable_sync().unwrap());
        expect_linked(&table, wait, link(&table, context, now).unwrap(), now);
        if let Some(event) = earlier.replace(link(&table, context, unloaded).unwrap()) {
            // SAFETY: one live event is passed.
            assert_eq!(unsafe { wait.unwrap()(1, &event) }, CL_SUCCESS);
        }

        let mappings = loader_mappings();
        loader.close().unwrap();
        assert_eq!(loader_mappings(), [], "the loader must really go");
        // The next loader then lands elsewhere, and a call to this one faults.
        for (start, end) in mappings {
            let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED_NOREPLACE;
            // SAFETY: it replaces no mapping.
            unsafe { libc::mmap(start as *mut c_void, end - start, libc::PROT_NONE, flags, -1, 0) };
        }
        unloaded.signal().unwrap();
    }
}
