//! What a program may do with syncs. A use returns the error of a call that fails, and panics on a wrong result.

use std::cell::Cell;
use std::fs::File;
use std::os::fd::{AsFd, OwnedFd};

use drm::control::Device as _;
use fenceline_client::fd::is_readable_within;
use fenceline_client::{Drawing, Result};
use fenceline_tests::event_loop::{self, Counter, drm_event, leak};
use fenceline_tests::gpu::is_on_mesa;
use fenceline_tests::prelude::*;
use fenceline_tests::{Node, Surface, find_node, initialize, shared_page};

pub type Use = (&'static str, fn(&Program) -> Result<()>);

macro_rules! uses {
    ($($function:ident),*) => { &[$((stringify!($function), $function)),*] };
}

pub const ON_MESA_TOO: &[Use] = uses![fence, wait_in_another_context, reusable_sync, export, import, swap];
pub const BEYOND_MESA: &[Use] = uses![
    rearm,
    callback,
    swap_callback,
    forwarded_event,
    raise,
    event_export,
    page_import,
    page_callback,
    timeline_point,
    syncobj,
    syncobj_of_import
];

/// Initialises the display, which must be of the vendor that the test asked for.
pub fn start(display: Display) -> Display {
    if !is_on_mesa() {
        return initialize(display);
    }
    assert_eq!(display.initialize().and_then(Display::vendor).unwrap(), "Mesa Project");
    display
}

/// Things that are each used once, and that all stay open.
struct Stock<T>(Vec<T>, Cell<usize>);

impl<T> Stock<T> {
    /// Enough for each use twice.
    fn of(make: impl FnMut() -> Option<T>) -> Self {
        Self(std::iter::from_fn(make).take(4).collect(), Cell::new(0))
    }

    fn next(&self) -> Option<&T> {
        (!self.0.is_empty()).then(|| &self.0[self.1.replace(self.1.get() + 1)])
    }
}

/// What other processes would pass to the program, or do for it. A sandbox does not get in their way.
pub struct Outside {
    fences: Stock<HeldFence>,
    pages: Stock<File>,
    node: Option<Node<File>>,
}

impl Outside {
    pub fn new() -> Self {
        let fences = Stock::of(|| Need::SwSync.is_expected().then(HeldFence::pending));
        let node = Need::Syncobjs.is_expected().then(|| File::open(find_node("renderD", "virtio_gpu").unwrap()));
        Self { fences, pages: Stock::of(|| Some(shared_page::timeline(0))), node: node.map(|node| Node(node.unwrap())) }
    }

    fn has_signalled(&self, syncobj: &OwnedFd, point: u64, deadline: i64) -> bool {
        let node = self.node.as_ref().unwrap();
        let handle = node.fd_to_syncobj(syncobj.as_fd(), false).unwrap();
        node.syncobj_timeline_wait(&[handle], &[point], deadline, true, true, false).is_ok()
    }
}

/// A program that can draw, and has asked for no sync yet.
pub struct Program {
    pub display: Display,
    context: Context,
    other: Context,
    surface: Surface,
    outside: Outside,
}

impl Program {
    pub fn new(outside: Outside, display: Display) -> Self {
        let (other, context) = (Context::new(display).unwrap(), Context::new(display).unwrap());
        let surface = Surface::pbuffer(display);
        surface.bind(&context);
        context.prepare_long_draws();
        Self { display, context, other, surface, outside }
    }

    /// Runs the uses, and returns those that failed.
    pub fn failures(&self, uses: &[Use]) -> Vec<(&'static str, Error)> {
        let attempt = |&(name, function): &Use| {
            eprintln!("{name}");
            function(self).err().map(|error| (name, error))
        };
        uses.iter().filter_map(attempt).collect()
    }

    pub fn end(self) {
        drop((self.context, self.other));
        self.display.terminate().unwrap();
    }

    /// Long enough that the next call most often finds it pending. Nothing is asserted of that.
    pub fn draw(&self) -> Drawing<'_> {
        self.context.watched_draw(Duration::from_millis(15), DRAWN)
    }

    fn has_native_fences(&self) -> bool {
        self.display.has_extension("EGL_ANDROID_native_fence_sync")
    }

    /// A sync that follows a pending sync_file, if this machine has both.
    fn import(&self) -> Result<Option<(SyncObject, &HeldFence)>> {
        let fence = self.outside.fences.next().filter(|_| self.has_native_fences());
        fence.map(|fence| Ok((self.display.import_fence(fence.fd())?, fence))).transpose()
    }

    fn page(&self) -> &File {
        self.outside.pages.next().unwrap()
    }

    fn run_until(&self, deliveries: &Counter) -> Result<()> {
        while deliveries.get() == 0 {
            event_loop::turn(self.display)?;
        }
        Ok(())
    }
}

fn ends(sync: SyncObject, drawing: &Drawing<'_>) -> Result<()> {
    assert!(sync.wait(PATIENCE)? == Satisfied && drawing.is_finished() && sync.is_signaled()?);
    sync.destroy()
}

fn fence(program: &Program) -> Result<()> {
    let drawing = program.draw();
    ends(program.display.fence()?, &drawing)
}

fn wait_in_another_context(program: &Program) -> Result<()> {
    let (drawing, first) = (program.draw(), program.display.fence()?);
    program.other.make_current()?;
    let second = first.server_wait().and_then(|()| {
        program.other.clear(DRAWN);
        program.display.fence()
    });
    program.surface.bind(&program.context);
    ends(second?, &drawing).and(first.destroy())
}

fn reusable_sync(program: &Program) -> Result<()> {
    let sync = program.display.reusable_sync()?;
    assert!(!sync.is_signaled()?);
    sync.signal()?;
    assert_eq!(sync.wait(PATIENCE)?, Satisfied);
    sync.destroy()
}

fn export(program: &Program) -> Result<()> {
    if !program.has_native_fences() {
        return Ok(());
    }
    let (drawing, sync) = (program.draw(), program.display.native_fence()?);
    let fd = sync.dup_fence()?;
    assert!(is_readable_within(&fd, PATIENCE).unwrap() && drawing.is_finished());
    ends(program.display.import_fence(fd)?, &drawing)?;
    assert!(is_readable_within(sync.dup_fence()?, PATIENCE).unwrap());
    ends(sync, &drawing)
}

fn import(program: &Program) -> Result<()> {
    let Some((sync, fence)) = program.import()? else { return Ok(()) };
    assert_eq!(sync.wait(Duration::from_millis(1))?, TimedOut);
    fence.signal();
    sync.server_wait()?;
    assert_eq!(sync.wait(PATIENCE)?, Satisfied);
    sync.destroy()
}

fn swap(program: &Program) -> Result<()> {
    let drawing = program.draw();
    program.surface.swap()?;
    ends(program.display.fence()?, &drawing)
}

fn rearm(program: &Program) -> Result<()> {
    let (sync, drawing) = (program.display.signaled_sync(EGL_SYNC_FENCE)?, program.draw());
    sync.rearm(&[])?;
    ends(sync, &drawing)
}

fn callback(program: &Program) -> Result<()> {
    let (drawing, sync, deliveries) = (program.draw(), program.display.fence()?, leak(Counter::new()));
    deliveries.watch(sync)?;
    program.run_until(deliveries)?;
    assert!(drawing.is_finished());
    sync.destroy()
}

fn swap_callback(program: &Program) -> Result<()> {
    let deliveries = leak(Counter::new());
    program.surface.on_swap(leak(move |_| _ = deliveries.add()))?;
    let drawing = program.draw();
    let delivered = program.surface.swap().and_then(|()| program.run_until(deliveries));
    assert!(delivered.is_err() || drawing.is_finished());
    program.surface.remove_callback().and(delivered)
}

fn forwarded_event(program: &Program) -> Result<()> {
    let deliveries = leak(Counter::new());
    event_loop::on_drm_event(program.display, leak(move |_, _: &[u8]| _ = deliveries.add()))?;
    event_loop::forward(program.display, &drm_event(1, 32, 0))?;
    program.run_until(deliveries)
}

fn raise(program: &Program) -> Result<()> {
    let (event, drawing) = (program.display.create_event()?, program.draw());
    program.display.signal_after_commands(event, 1)?.destroy()?;
    assert!(event.wait(1, PATIENCE)? == Satisfied && drawing.is_finished());
    event.release()
}

fn event_export(program: &Program) -> Result<()> {
    let event = program.display.create_event()?;
    let twin = event.dup_fd().and_then(|fd| program.display.import_event(fd));
    event.signal(3)?;
    assert_eq!(twin?.value()?, 3);
    event.release().and(twin?.release())
}

fn page_import(program: &Program) -> Result<()> {
    let page = program.page();
    let (event, drawing) = (program.display.import_event(page)?, program.draw());
    ends(program.display.signal_after_commands(event, 1)?, &drawing)?;
    assert_eq!(shared_page::value(page), 1);
    event.release()
}

/// Only a thread can notice what another process writes there.
fn page_callback(program: &Program) -> Result<()> {
    let page = program.page();
    let (ours, theirs) = (program.display.import_event(page)?, program.display.import_event(page)?);
    let (sync, deliveries) = (program.display.watch_event(ours, 1)?, leak(Counter::new()));
    let watched = deliveries.watch(sync);
    assert!(!sync.is_signaled()?);
    theirs.signal(1)?;
    let delivered = watched.and_then(|()| program.run_until(deliveries));
    assert!(sync.is_signaled()?);
    sync.destroy().and(ours.release()).and(theirs.release()).and(delivered)
}

fn timeline_point(program: &Program) -> Result<()> {
    if !Need::Syncobjs.is_expected() {
        return Ok(());
    }
    let (drawing, sync) = (program.draw(), program.display.fence()?);
    let (timeline, point) = sync.dup_timeline_point()?;
    assert!(program.outside.has_signalled(&timeline, point, i64::MAX) && drawing.is_finished());
    sync.destroy()
}

fn syncobj(program: &Program) -> Result<()> {
    if !Need::Syncobjs.is_expected() {
        return Ok(());
    }
    let sync = program.display.signaled_sync(EGL_SYNC_FENCE)?;
    let (syncobj, drawing) = (sync.dup_syncobj()?, program.draw());
    sync.rearm(&[])?;
    assert!(program.outside.has_signalled(&syncobj, 0, i64::MAX) && drawing.is_finished());
    sync.destroy()
}

fn syncobj_of_import(program: &Program) -> Result<()> {
    let imported = if Need::Syncobjs.is_expected() { program.import()? } else { None };
    let Some((sync, fence)) = imported else { return Ok(()) };
    let syncobj = sync.dup_syncobj();
    sync.destroy()?;
    let syncobj = syncobj?;
    assert!(!program.outside.has_signalled(&syncobj, 0, 0));
    fence.signal();
    assert!(program.outside.has_signalled(&syncobj, 0, i64::MAX));
    Ok(())
}
