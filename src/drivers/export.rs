//! How a fence command becomes a sync_file.

use std::os::fd::OwnedFd;

use super::point::Point;
use crate::pipe::{FenceRef, Interrupt};
use crate::util::fault::Result;
use crate::util::time::Deadline;
use crate::winsys::sync_file::SyncFile;

/// `point` is what `fence` holds.
pub fn sync_file(fence: &FenceRef, point: &Point, interrupt: &Interrupt) -> Result<OwnedFd> {
    if let Some(native) = &point.native {
        return native.export();
    }
    let (context, renderer) = (&point.context, &point.context.renderer);
    context.move_to_timeline(point.seqno, None);
    if let Some(in_kernel) = fence.sync_file()? {
        return Ok(in_kernel);
    }
    let wait = |fence: &FenceRef| fence.wait(Deadline::NEVER, Some(interrupt)).map(drop);
    if !fence.is_signalled()? {
        if let Some(behind) = context.sync_file_behind() {
            return Ok(behind);
        }
        let pending = || renderer.source()?.pending(&context.exports, context.queue.done(), point.seqno);
        let may_be_pending = renderer.allows_pending_fds() && !context.exports.has_signalled_early();
        if let Some(Ok((sync_file, signal))) = may_be_pending.then(pending) {
            if fence.add_callback(&signal, None).is_err() {
                wait(fence)?;
                signal.run();
            }
            return Ok(sync_file);
        }
        wait(fence)?;
    }
    renderer.source().and_then(|source| source.signalled(&context.exports, point.seqno)).or_else(|fault| {
        // A GPU with no syncobjs may have no other way to a sync_file than its next fence.
        let behind = SyncFile::adopt(context.sync_file_behind().ok_or(fault)?)?;
        wait(&behind)?;
        behind.sync_file()?.ok_or(fault)
    })
}
