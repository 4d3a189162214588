//! The layer's answers to `clGet*Info`: its own name, and the extension in every list.

use std::ffi::c_void;
use std::ptr::null_mut;

use opencl_sys::cl_layer::{CL_LAYER_API_VERSION, CL_LAYER_API_VERSION_100, CL_LAYER_NAME};
use opencl_sys::*;

use super::{egl, next};
use crate::host::guard;

const EXTENSION: &[u8] = b"cl_khr_egl_event";
const VERSION_1_0_0: cl_version = 1 << 22;

/// Where a `clGet*Info` call wants its answer.
#[derive(Clone, Copy)]
pub struct Output {
    pub size: usize,
    pub value: *mut c_void,
    pub size_ret: *mut usize,
}

impl Output {
    /// # Safety
    /// Each pointer is null or writable, `value` for `size` bytes.
    pub unsafe fn write(self, answer: &[u8]) -> cl_int {
        if !self.value.is_null() {
            if self.size < answer.len() {
                return CL_INVALID_VALUE;
            }
            // SAFETY: the caller's contract, and the check above.
            unsafe { answer.as_ptr().copy_to(self.value.cast(), answer.len()) };
        }
        if !self.size_ret.is_null() {
            // SAFETY: the caller's contract.
            unsafe { self.size_ret.write(answer.len()) };
        }
        CL_SUCCESS
    }
}

/// `clGetLayerInfo`.
///
/// # Safety
/// The pointers are as for any `clGet*Info` call.
pub unsafe fn layer_info(name: cl_uint, size: usize, value: *mut c_void, size_ret: *mut usize) -> cl_int {
    let answer: &[u8] = match name {
        CL_LAYER_API_VERSION => &CL_LAYER_API_VERSION_100.to_ne_bytes(),
        CL_LAYER_NAME => b"Fenceline cl_khr_egl_event\0",
        _ => return CL_INVALID_VALUE,
    };
    // SAFETY: the caller's contract.
    unsafe { Output { size, value, size_ret }.write(answer) }
}

/// The whole answer of `ask`.
fn read(ask: impl Fn(Output) -> cl_int) -> Result<Vec<u8>, cl_int> {
    let mut size = 0;
    let mut status = ask(Output { size: 0, value: null_mut(), size_ret: &mut size });
    let mut answer = vec![0u8; size];
    if status == CL_SUCCESS && size > 0 {
        status = ask(Output { size, value: answer.as_mut_ptr().cast(), size_ret: null_mut() });
    }
    if status == CL_SUCCESS { Ok(answer) } else { Err(status) }
}

fn has_name(list: &[u8]) -> bool {
    list.split(|byte| matches!(byte, b' ' | 0)).any(|name| name == EXTENSION)
}

/// Whether the context's first device has the extension without this layer.
///
/// # Safety
/// `context` is the application's, as OpenCL describes it.
pub unsafe fn icd_has_extension(context: cl_context) -> bool {
    // SAFETY: the caller's contract, and `read` gives outputs that are as large as they say.
    let devices =
        read(|to| unsafe { next!(clGetContextInfo(context, CL_CONTEXT_DEVICES, to.size, to.value, to.size_ret)) });
    let Some(first) = devices.ok().and_then(|devices| devices.first_chunk().copied()) else { return false };
    let device = std::ptr::with_exposed_provenance_mut(usize::from_ne_bytes(first));
    // SAFETY: the context keeps its device alive.
    read(|to| unsafe { next!(clGetDeviceInfo(device, CL_DEVICE_EXTENSIONS, to.size, to.value, to.size_ret)) })
        .is_ok_and(|list| has_name(&list))
}

/// Adds the extension to a terminated list of names with spaces between.
fn add_name(list: &mut Vec<u8>) {
    list.truncate(list.iter().position(|byte| *byte == 0).unwrap_or(list.len()));
    if !has_name(list) {
        list.extend(list.last().is_some_and(|byte| *byte != b' ').then_some(b' '));
        list.extend(EXTENSION);
    }
    list.push(0);
}

/// Adds the extension to an array of `cl_name_version`.
fn add_name_and_version(list: &mut Vec<u8>) {
    let mut entry = [&VERSION_1_0_0.to_ne_bytes(), EXTENSION, b"\0"].concat();
    let name = size_of::<cl_version>()..entry.len();
    if !list.chunks_exact(size_of::<cl_name_version>()).any(|other| other[name.clone()] == entry[name.clone()]) {
        entry.resize(size_of::<cl_name_version>(), 0);
        list.extend(entry);
    }
}

/// Answers as `ask` does, but with the extension added if `name` is one of the two `lists`.
///
/// # Safety
/// `output` is as [`Output::write`] needs it.
unsafe fn answer(name: cl_uint, lists: [cl_uint; 2], output: Output, ask: impl Fn(Output) -> cl_int) -> cl_int {
    if !lists.contains(&name) || !(egl().is_driver)() {
        return ask(output);
    }
    let mut list = match read(ask) {
        Ok(list) => list,
        Err(status) => return status,
    };
    (if name == lists[0] { add_name } else { add_name_and_version })(&mut list);
    // SAFETY: the caller's contract.
    unsafe { output.write(&list) }
}

pub unsafe extern "C" fn platform_info(
    platform: cl_platform_id,
    name: cl_platform_info,
    size: usize,
    value: *mut c_void,
    size_ret: *mut usize,
) -> cl_int {
    let lists = [CL_PLATFORM_EXTENSIONS, CL_PLATFORM_EXTENSIONS_WITH_VERSION];
    // SAFETY: the application's arguments, as OpenCL describes them.
    guard(CL_OUT_OF_HOST_MEMORY, || unsafe {
        let ask = |to: Output| next!(clGetPlatformInfo(platform, name, to.size, to.value, to.size_ret));
        answer(name, lists, Output { size, value, size_ret }, ask)
    })
}

pub unsafe extern "C" fn device_info(
    device: cl_device_id,
    name: cl_device_info,
    size: usize,
    value: *mut c_void,
    size_ret: *mut usize,
) -> cl_int {
    let lists = [CL_DEVICE_EXTENSIONS, CL_DEVICE_EXTENSIONS_WITH_VERSION];
    // SAFETY: the application's arguments, as OpenCL describes them.
    guard(CL_OUT_OF_HOST_MEMORY, || unsafe {
        let ask = |to: Output| next!(clGetDeviceInfo(device, name, to.size, to.value, to.size_ret));
        answer(name, lists, Output { size, value, size_ret }, ask)
    })
}
