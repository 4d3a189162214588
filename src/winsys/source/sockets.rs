//! Pending socket fences, which need no device.

use std::collections::BTreeMap;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use rustix::io::Errno;

use crate::pipe::{Callback, Signal};
use crate::util::fault::Result;
use crate::util::lock::Mutex;
use crate::winsys::fd::most_pending;
use crate::winsys::socket::{self, Maker};

/// One context's pending fences. Each export is a socket of its own, so what one holder does reaches no other's.
///
/// The lock is a leaf.
#[derive(Default)]
pub struct Sockets(Mutex<Pending>);

#[derive(Default)]
struct Pending {
    makers: BTreeMap<u64, Maker>,
    last_id: u64,
}

impl Sockets {
    pub fn create(self: &Arc<Self>) -> Result<(OwnedFd, Callback)> {
        if self.0.lock().makers.len() >= most_pending() {
            return Err(Errno::MFILE.into());
        }
        let ((fence, maker), mut pending) = (socket::create()?, self.0.lock());
        pending.last_id += 1;
        let id = pending.last_id;
        pending.makers.insert(id, maker);
        Ok((fence, Callback::new(self.clone(), id)))
    }
}

impl Signal for Sockets {
    fn signal(&self, id: u64) {
        let maker = self.0.lock().makers.remove(&id);
        maker.into_iter().for_each(Maker::signal);
    }
}

pub fn signalled() -> Result<OwnedFd> {
    let (fence, maker) = socket::create()?;
    maker.signal();
    Ok(fence)
}
