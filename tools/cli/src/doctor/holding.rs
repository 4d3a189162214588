//! Whether `eglWaitSync` holds the context, or has to block its caller.

use std::sync::mpsc;
use std::time::Duration;
use std::{fmt, thread};

use anyhow::{Context as _, Result, ensure};
use fenceline_client::Context;

use super::displays::Session;
use super::report::Check;

/// A call that has not returned by then is waiting for the signal.
const PATIENCE: Duration = Duration::from_secs(3);
const COLOR: u32 = 0xff60_c020;

#[derive(Debug)]
pub struct CannotHold;

impl fmt::Display for CannotHold {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "eglWaitSync blocks its caller, since this Mesa lacks the dispatch functions that a hold needs")
    }
}

impl CannotHold {
    pub fn warning(name: &str) -> Check {
        Check::warning(name, Self.to_string(), "signal the sync from another thread, or use Mesa 22, 25 or 26")
    }
}

pub fn try_out(session: &Session, context: &Context) -> Result<()> {
    let sync = session.display.reusable_sync().context("eglCreateSync")?;
    let (returned, returns) = mpsc::channel();
    let signaller = thread::spawn(move || {
        let has_returned = returns.recv_timeout(PATIENCE).is_ok();
        sync.signal().map(|()| has_returned)
    });
    sync.server_wait().context("eglWaitSync")?;
    context.clear(COLOR);
    let _ = returned.send(());
    ensure!(context.pixels().iter().all(|&pixel| pixel == COLOR), "the held context drew the wrong pixels");
    let has_returned = signaller.join().ok().context("the signalling thread panicked")??;
    sync.destroy()?;
    ensure!(has_returned, CannotHold);
    Ok(())
}
