//! The two drivers, and the choice between them.

mod native;
mod soft;

use std::os::fd::BorrowedFd;
use std::sync::Arc;

use crate::host;
use crate::khronos::tokens;
use crate::pipe::{Fence, Screen};
use crate::util::fault::Result;
use crate::util::settings::{Fences, SETTINGS};
use crate::winsys::discovery;
use crate::winsys::source::Source;

const SOFTWARE_DRIVERS: [&str; 4] = ["swrast", "kms_swrast", "llvmpipe", "softpipe"];

/// Picks the driver for a display that Mesa has initialised. `kms` is the application's own DRM fd, if it is known.
pub fn create_screen(host: Arc<host::Display>, kms: Option<BorrowedFd<'_>>) -> Result<Box<dyn Screen>> {
    let (software_device, node) = host.device();
    let software = software_device || host.driver_name().is_some_and(|name| SOFTWARE_DRIVERS.contains(&&*name));
    let mut device = node.as_deref().map(discovery::device_at).transpose()?.flatten();
    if software && device.is_none() {
        device = discovery::any_device()?;
    }

    // llvmpipe has native fences since Mesa 25, but exports one only after it has waited for the whole frame.
    let host_has_fences = host::lists(&host.query_string(tokens::EXTENSIONS), "EGL_ANDROID_native_fence_sync");
    let gpu = host_has_fences && !software;
    let export = match (SETTINGS.fences, &device) {
        (Fences::Auto | Fences::Host, Some(device)) if gpu => {
            return Ok(Box::new(native::Screen::new(host, Arc::clone(device))));
        }
        (Fences::Auto, _) if gpu => Some(soft::Export::host()),
        (Fences::Host, _) => host_has_fences.then(soft::Export::host),
        (wanted, _) => Source::find(wanted, device.as_ref(), kms)?.map(soft::Export::Source),
    };
    Ok(Box::new(soft::Screen::new(host, device, export, gpu)))
}

/// Hands a server wait to a GPU. Returns false if the fence has no sync_file yet, or Mesa would not take it.
fn hand_to_gpu(host: &host::Display, fence: &dyn Fence) -> bool {
    matches!(fence.kernel_fd().map(|fd| fd.map(|fd| host.server_wait(fd))), Ok(Some(Ok(()))))
}
