//! Displays and devices.

use std::ffi::c_void;
use std::ptr::{null, null_mut};

use crate::error::check_handle;
use crate::raw::{EGLConfig, EGLDevice, EGLDisplay, EGLenum, EGLint, owned_string};
use crate::tokens::*;
use crate::{Error, Gbm, Result, check, egl};

/// An `EGLDisplay`. The constructors do not initialise it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Display(usize);

impl Display {
    /// Any value will do, since libglvnd looks a display up before it uses it.
    pub fn from_raw(display: EGLDisplay) -> Self {
        Self(display as usize)
    }

    #[inline]
    pub fn raw(self) -> EGLDisplay {
        self.0 as EGLDisplay
    }

    /// `eglGetPlatformDisplay`.
    ///
    /// # Safety
    /// `native` must be what `platform` expects, and outlive the display's use.
    pub unsafe fn on_platform(platform: EGLenum, native: *mut c_void) -> Result<Self> {
        // SAFETY: the caller answers for `native`, and the list may be null.
        check_handle(unsafe { egl().eglGetPlatformDisplay(platform, native, null()) }).map(Self)
    }

    pub fn surfaceless() -> Result<Self> {
        // SAFETY: this platform takes the default display.
        unsafe { Self::on_platform(EGL_PLATFORM_SURFACELESS_MESA, null_mut()) }
    }

    pub fn on_device(device: Device) -> Result<Self> {
        // SAFETY: a device that EGL listed lasts as long as the process.
        unsafe { Self::on_platform(EGL_PLATFORM_DEVICE_EXT, device.raw()) }
    }

    pub fn on_gbm(gbm: Gbm) -> Result<Self> {
        // SAFETY: a `Gbm` is never destroyed.
        unsafe { Self::on_platform(EGL_PLATFORM_GBM_KHR, gbm.raw()) }
    }

    /// `eglInitialize`. Returns the display again, for chaining.
    pub fn initialize(self) -> Result<Self> {
        // SAFETY: the version pointers may be null.
        check(unsafe { egl().eglInitialize(self.raw(), null_mut(), null_mut()) } == EGL_TRUE).map(|()| self)
    }

    pub fn terminate(self) -> Result<()> {
        // SAFETY: EGL checks the handle.
        check(unsafe { egl().eglTerminate(self.raw()) } == EGL_TRUE)
    }

    /// `eglQueryString`.
    pub fn string(self, name: EGLenum) -> Result<String> {
        // SAFETY: EGL checks the handle, and returns null or a C string.
        let text = unsafe { owned_string(egl().eglQueryString(self.raw(), name as EGLint)) };
        check(text.is_some()).map(|()| text.unwrap_or_default())
    }

    pub fn vendor(self) -> Result<String> {
        self.string(EGL_VENDOR)
    }

    pub fn extensions(self) -> Result<Vec<String>> {
        Ok(self.string(EGL_EXTENSIONS)?.split_whitespace().map(str::to_owned).collect())
    }

    pub fn has_extension(self, name: &str) -> bool {
        self.extensions().is_ok_and(|all| all.iter().any(|listed| listed == name))
    }

    /// The device that the display renders on.
    pub fn device(self) -> Result<Device> {
        let mut device = 0;
        // SAFETY: the output is a live `EGLAttrib`.
        let found = unsafe { egl().eglQueryDisplayAttribEXT(self.raw(), EGL_DEVICE_EXT as EGLint, &mut device) };
        check(found == EGL_TRUE).map(|()| Device(device as usize))
    }

    /// `eglChooseConfig`: every match, best first, and `EGL_BAD_CONFIG` if there is none.
    pub fn configs(self, attribs: &[(EGLenum, EGLenum)]) -> Result<Vec<EGLConfig>> {
        let list = int_list(attribs);
        let mut configs = vec![null_mut(); 1024];
        let mut count = 0;
        // SAFETY: the list is terminated, and `configs` has the stated room.
        let chosen =
            unsafe { egl().eglChooseConfig(self.raw(), list.as_ptr(), configs.as_mut_ptr(), 1024, &mut count) };
        check(chosen == EGL_TRUE)?;
        configs.truncate(count as usize);
        if configs.is_empty() { Err(Error::BAD_CONFIG) } else { Ok(configs) }
    }

    /// Leaves this thread with no current context.
    pub fn release_current(self) -> Result<()> {
        // SAFETY: null handles mean none.
        check(unsafe { egl().eglMakeCurrent(self.raw(), null_mut(), null_mut(), null_mut()) } == EGL_TRUE)
    }
}

/// The extensions that need no display.
pub fn client_extensions() -> Result<Vec<String>> {
    Display(0).extensions()
}

/// An `EGLDeviceEXT`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Device(usize);

impl Device {
    /// The devices of every vendor.
    pub fn all() -> Result<Vec<Self>> {
        let mut devices = [null_mut(); 64];
        let mut count = 0;
        // SAFETY: `devices` has the stated room.
        check(unsafe { egl().eglQueryDevicesEXT(64, devices.as_mut_ptr(), &mut count) } == EGL_TRUE)?;
        Ok(devices[..count as usize].iter().map(|&device| Self(device as usize)).collect())
    }

    pub fn raw(self) -> EGLDevice {
        self.0 as EGLDevice
    }

    /// `eglQueryDeviceStringEXT`.
    pub fn string(self, name: EGLenum) -> Option<String> {
        // SAFETY: EGL listed the device, and returns null or a C string.
        unsafe { owned_string(egl().eglQueryDeviceStringEXT(self.raw(), name as EGLint)) }
    }
}

/// A terminated list of 32-bit attributes.
pub(crate) fn int_list(attribs: &[(EGLenum, EGLenum)]) -> Vec<EGLint> {
    attribs.iter().flat_map(|&(name, value)| [name, value]).chain([EGL_NONE]).map(|word| word as EGLint).collect()
}
