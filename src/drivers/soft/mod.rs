//! The driver for a renderer whose fences only Mesa can wait for: llvmpipe, or a GPU without timeline syncobjs.
//!
//! Mesa's fence joins its context's queue, and whoever asks first retires it. A thread does the asking only while
//! something outside must be told.

mod context;
mod export;
mod queue;
mod retirer;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

pub use export::Export;

use self::context::Context;
use self::retirer::Retirer;
use crate::util::fault::Result;
use crate::util::settings::Fences;
use crate::winsys::device::Device;
use crate::{host, pipe};

/// The longest stay in Mesa's wait, in nanoseconds. Nothing can interrupt that wait, and `eglTerminate` must outlast it.
const STAY: u64 = 50_000_000;

/// What a screen's contexts have in common.
struct Shared {
    host: Arc<host::Display>,
    device: Option<Arc<Device>>,
    export: Option<Export>,
    /// The renderer takes sync_files to wait for.
    gpu: bool,
    /// Numbers the fences of all contexts. The order is only a hint, so the counter is `Relaxed`.
    placed: AtomicU64,
    retirer: Arc<Retirer>,
}

pub struct Screen(Arc<Shared>);

impl Screen {
    pub fn new(host: Arc<host::Display>, device: Option<Arc<Device>>, export: Option<Export>, gpu: bool) -> Self {
        Self(Arc::new(Shared { host, device, export, gpu, placed: AtomicU64::new(0), retirer: Arc::default() }))
    }
}

impl pipe::Screen for Screen {
    fn name(&self) -> &'static str {
        "soft"
    }

    fn device(&self) -> Option<&Arc<Device>> {
        self.0.device.as_ref()
    }

    fn fence_source(&self) -> Option<Fences> {
        self.0.export.as_ref().map(Export::kind)
    }

    fn context_create(&self) -> Result<Arc<dyn pipe::Context>> {
        let context = Context::new(Arc::clone(&self.0));
        self.0.retirer.introduce(&context);
        Ok(context)
    }

    fn destroy(&self) {
        self.0.retirer.drain();
        self.0.host.close();
    }
}
