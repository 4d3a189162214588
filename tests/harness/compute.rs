//! The OpenCL implementation that a test runs on.

use std::sync::OnceLock;

use fenceline_client::opencl::{self, Context, Device, Platform, Queue};

use crate::{Need, Test};

/// ocl-icd loads only the vendor file that this names.
const VENDOR: &str = "OCL_ICD_VENDORS";
const POCL: (&str, &str) = (VENDOR, "pocl.icd");
const RUSTICL: [(&str, &str); 2] = [(VENDOR, "rusticl.icd"), ("RUSTICL_ENABLE", "llvmpipe")];

impl Test {
    /// Lets the test call [`compute`], with the implementation that starts fastest.
    pub fn with_pocl(self) -> Self {
        self.env(POCL.0, POCL.1)
    }

    /// A variant for each implementation.
    pub fn on_each_opencl(self, needs: &[Need]) -> Self {
        self.variant("pocl", &[POCL], needs).variant("rusticl", &RUSTICL, needs)
    }

    /// Loads the driver as an OpenCL layer too.
    pub fn with_layer(self) -> Self {
        self.env("OPENCL_LAYERS", crate::paths::library().to_string_lossy())
    }
}

pub struct Compute {
    pub platform: Platform,
    pub device: Device,
    pub context: Context,
}

impl Compute {
    pub fn queue(&self) -> Queue {
        self.context.queue(self.device).unwrap()
    }

    pub fn is_rusticl(&self) -> bool {
        self.platform.name().unwrap() == "rusticl"
    }
}

/// The process's one OpenCL context.
pub fn compute() -> &'static Compute {
    static COMPUTE: OnceLock<Compute> = OnceLock::new();
    COMPUTE.get_or_init(|| {
        let vendor = std::env::var(VENDOR).expect("the test is declared with an OpenCL implementation");
        let [platform] = opencl::platforms().expect("ocl-icd is installed")[..] else {
            panic!("{vendor} must give one platform")
        };
        let device = *platform.devices().first().expect("the platform has a device");
        Compute { platform, device, context: device.context().unwrap() }
    })
}
