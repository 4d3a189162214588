//! Finding platforms and devices, and asking about them.

use std::ffi::{CStr, c_void};
use std::mem;
use std::ptr::{null, null_mut};

use opencl_sys::cl_egl::clCreateEventFromEGLSyncKHR_t;
use opencl_sys::*;

use super::{Context, Device, EglEvents, Platform, Result, api, check, cl, create};

/// Asks an info query for its size, then for its bytes.
fn query(call: impl Fn(usize, *mut c_void, *mut usize) -> cl_int) -> Result<Vec<u8>> {
    let mut size = 0;
    check(call(0, null_mut(), &mut size))?;
    let mut bytes = vec![0; size];
    check(call(size, bytes.as_mut_ptr().cast(), null_mut())).map(|()| bytes)
}

fn text(bytes: &[u8]) -> String {
    CStr::from_bytes_until_nul(bytes).unwrap_or_default().to_string_lossy().into_owned()
}

fn words(bytes: Vec<u8>) -> Vec<String> {
    text(&bytes).split_whitespace().map(String::from).collect()
}

fn versioned(bytes: Vec<u8>) -> Vec<(String, cl_version)> {
    let entries = bytes.chunks_exact(size_of::<cl_name_version>()).filter_map(<[u8]>::split_first_chunk);
    entries.map(|(version, name)| (text(name), cl_version::from_ne_bytes(*version))).collect()
}

/// Runs a call that lists objects: once to count them, once to get them.
fn list(call: impl Fn(cl_uint, *mut *mut c_void, *mut cl_uint) -> cl_int) -> Vec<*mut c_void> {
    let mut count = 0;
    call(0, null_mut(), &mut count);
    let mut objects = vec![null_mut(); count as usize];
    if count > 0 && call(count, objects.as_mut_ptr(), null_mut()) == CL_SUCCESS { objects } else { Vec::new() }
}

/// Every installed platform. Fails only if there is no ICD loader.
pub fn platforms() -> std::result::Result<Vec<Platform>, &'static libloading::Error> {
    let api = api()?;
    // SAFETY: `list` gives room for `room` handles.
    let platforms = list(|room, out, count| unsafe { (api.clGetPlatformIDs)(room, out, count) });
    Ok(platforms.into_iter().map(Platform).collect())
}

impl Platform {
    fn info(self, name: cl_platform_info) -> Result<Vec<u8>> {
        // SAFETY: platforms live forever, and `query` gives room for `room` bytes.
        query(|room, out, size| unsafe { (cl().clGetPlatformInfo)(self.0, name, room, out, size) })
    }

    pub fn name(self) -> Result<String> {
        self.info(CL_PLATFORM_NAME).map(|bytes| text(&bytes))
    }

    pub fn version(self) -> Result<String> {
        self.info(CL_PLATFORM_VERSION).map(|bytes| text(&bytes))
    }

    pub fn extensions(self) -> Result<Vec<String>> {
        self.info(CL_PLATFORM_EXTENSIONS).map(words)
    }

    pub fn extensions_with_version(self) -> Result<Vec<(String, cl_version)>> {
        self.info(CL_PLATFORM_EXTENSIONS_WITH_VERSION).map(versioned)
    }

    pub fn devices(self) -> Vec<Device> {
        let get = cl().clGetDeviceIDs;
        // SAFETY: platforms live forever, and `list` gives room for `room` handles.
        let devices = list(|room, out, count| unsafe { get(self.0, CL_DEVICE_TYPE_ALL, room, out, count) });
        devices.into_iter().map(Device).collect()
    }

    /// `clCreateEventFromEGLSyncKHR`, if the platform or a layer offers it.
    pub fn egl_events(self) -> Option<EglEvents> {
        // ocl-icd hands out an address of its own for this name, whether or not anything is behind it.
        self.extensions().ok()?.iter().find(|name| *name == "cl_khr_egl_event")?;
        let name = c"clCreateEventFromEGLSyncKHR".as_ptr();
        // SAFETY: the name is a C string, and its address is null or has the type that cl_khr_egl_event gives it.
        let function: clCreateEventFromEGLSyncKHR_t =
            unsafe { mem::transmute((cl().clGetExtensionFunctionAddressForPlatform)(self.0, name)) };
        function.map(EglEvents)
    }
}

impl Device {
    fn info(self, name: cl_device_info) -> Result<Vec<u8>> {
        // SAFETY: root devices live forever, and `query` gives room for `room` bytes.
        query(|room, out, size| unsafe { (cl().clGetDeviceInfo)(self.0, name, room, out, size) })
    }

    pub fn name(self) -> Result<String> {
        self.info(CL_DEVICE_NAME).map(|bytes| text(&bytes))
    }

    pub fn driver_version(self) -> Result<String> {
        self.info(CL_DRIVER_VERSION).map(|bytes| text(&bytes))
    }

    pub fn extensions(self) -> Result<Vec<String>> {
        self.info(CL_DEVICE_EXTENSIONS).map(words)
    }

    pub fn extensions_with_version(self) -> Result<Vec<(String, cl_version)>> {
        self.info(CL_DEVICE_EXTENSIONS_WITH_VERSION).map(versioned)
    }

    pub fn context(self) -> Result<Context> {
        // SAFETY: one valid device is passed, with no properties and no callback.
        create(|code| unsafe { (cl().clCreateContext)(null(), 1, &self.0, None, null_mut(), code) }).map(Context)
    }
}
