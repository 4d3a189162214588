//! Unplugging the guest's virtio-gpu, as root.

use std::fs;
use std::path::Path;

const DRIVER: &str = "/sys/bus/virtio/drivers/virtio_gpu";

/// Dropping it binds the device again, if it is unbound.
pub struct VirtioGpu(String);

impl VirtioGpu {
    /// The device must be bound.
    pub fn find() -> Self {
        let mut names = fs::read_dir(DRIVER).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
        Self(names.find(|name| name.starts_with("virtio")).unwrap())
    }

    pub fn unbind(&self) {
        fs::write(Path::new(DRIVER).join("unbind"), &self.0).unwrap();
    }

    /// It comes back as a new device, with the lowest minors that are free.
    pub fn unbind_and_bind(self) {
        self.unbind();
    }
}

impl Drop for VirtioGpu {
    fn drop(&mut self) {
        if !Path::new(DRIVER).join(&self.0).exists() {
            fs::write(Path::new(DRIVER).join("bind"), &self.0).unwrap();
        }
    }
}
