//! A software renderer: what it takes from the kernel, how it does without, and when its fds are pending.

use std::ffi::{CString, c_void};
use std::fs::{self, File};
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::ptr::{null, null_mut};

use drm::Device as _;
use drm::buffer::DrmFourcc;
use fenceline_client::gl::*;
use fenceline_client::raw::{EGLImage, proc_address};
use fenceline_client::{Device, Gbm, attrib_list, gl};
use fenceline_tests::event_loop::prepare;
use fenceline_tests::prelude::*;
use fenceline_tests::resources::FdLimit;
use fenceline_tests::tracer::{self, Call, Policy};
use fenceline_tests::{Machine, Node, Syncobj, find_node, initialize, software_display};
use kernel_uapi::sync_file::Status;
use nix::errno::Errno;
use nix::sched::{CloneFlags, unshare};

use crate::exports::{assert_fd_signals, status};

const FENCES: &str = "FENCELINE_FENCES";
/// The machine whose KMS device has no renderer of its own.
const VKMS: &[Need] = &[Need::On(&[Machine::Vkms]), Need::Kms];

pub fn tests() -> Vec<Test> {
    tests![
        no_drm_fd_is_kept_until_a_syncobj_is_wanted.needs(&[Need::NativeFences, Need::Udmabuf]),
        a_suspended_gpu_costs_no_extension_and_is_left_asleep.needs(&[Need::Gpu, Need::Syncobjs, Need::Root]),
        an_export_waits_if_no_thread_can_start.needs(&[Need::Llvmpipe, Need::PendingFences]),
        an_export_needs_only_the_fd_that_it_returns.needs(&[Need::Llvmpipe, Need::PendingFences]),
        an_import_needs_no_free_fd.needs(&[Need::SwSync]),
        an_export_waits_while_the_display_has_imported_a_dma_buf.needs(VKMS),
        an_export_waits_once_a_gbm_buffer_is_an_image.needs(VKMS),
        an_export_waits_once_an_image_is_exported.needs(VKMS),
        the_drm_master_gets_pending_fds.needs(VKMS),
        a_program_that_uses_a_function_that_mesa_lacks_gets_pending_fds
            .variant("rearm", &[(FUNCTION, "eglUnsignalSyncEXT")], VKMS)
            .variant("shared_event", &[(FUNCTION, "eglCreateSharedEventFENCELINE")], VKMS)
            .variant("event_loop", &[(FUNCTION, "eglPrepareForEventsWaitINTEL")], VKMS),
        a_named_source_or_a_gpu_gives_pending_fds_beside_a_dma_buf
            .variant("sw_sync", &[(FENCES, "sw_sync")], VKMS)
            .variant("vgem", &[(FENCES, "vgem")], VKMS)
            .variant("gpu", &[], &[Need::Gpu, Need::Kms]),
    ]
}

fn open_nodes() -> Vec<PathBuf> {
    let files = resources::fds().into_iter().filter_map(|fd| fs::read_link(format!("/proc/self/fd/{fd}")).ok());
    files.filter(|file| file.starts_with("/dev/dri")).collect()
}

fn no_drm_fd_is_kept_until_a_syncobj_is_wanted() {
    let none: [PathBuf; 0] = [];
    let display = software_display();
    assert_eq!(open_nodes(), none, "after eglInitialize");

    let context = Context::new(display).unwrap();
    context.clear(DRAWN);
    let [fence, native] = [display.fence(), display.native_fence()].map(Result::unwrap);
    let reusable = Gated::new(display, Kind::Reusable);
    assert_eq!(reusable.sync.wait(Duration::from_millis(1)), Ok(TimedOut));
    reusable.open();
    for sync in [fence, native, reusable.sync] {
        sync.server_wait().unwrap();
        assert_signals(sync);
    }
    assert_eq!(open_nodes(), none, "after fences and waits");

    if Need::SwSync.is_expected() {
        assert_fd_signals(&native.dup_fence().unwrap());
        let imported = Gated::new(display, Kind::Imported);
        assert_eq!(imported.sync.wait(Duration::from_millis(1)), Ok(TimedOut));
        imported.open();
        assert_signals(imported.sync);
        assert_eq!(open_nodes(), none, "after an export and an import");
    }
    if Need::Syncobjs.is_expected() {
        let (timeline, point) = fence.dup_timeline_point().unwrap();
        assert!(Syncobj::open(timeline).reaches_within(point, PATIENCE));
        assert!(Syncobj::open(native.dup_syncobj().unwrap()).signals_within(PATIENCE));
    }
    drop(context);
    display.terminate().unwrap();
    assert_eq!(open_nodes(), none, "after eglTerminate");
}

/// Has sysfs tell this process that the GPU is suspended. The guests' kernel has no power management of its own.
fn suspend_gpu() {
    let node = find_node("renderD", "virtio_gpu").unwrap();
    let device = Path::new("/sys/class/drm").join(node.file_name().unwrap()).join("device").canonicalize().unwrap();
    let extra = fenceline_tests::paths::scratch().join("suspended");
    fs::create_dir_all(extra.join("power")).unwrap();
    fs::write(extra.join("power/runtime_status"), "suspended\n").unwrap();

    unshare(CloneFlags::CLONE_NEWNS).unwrap();
    let layers = format!("lowerdir={}:{}", extra.display(), device.to_str().unwrap().replace(':', "\\:"));
    let [target, layers] = [device.as_os_str().as_bytes(), layers.as_bytes()].map(|text| CString::new(text).unwrap());
    let overlay = c"overlay".as_ptr();
    // SAFETY: each pointer is a C string.
    let mounted = unsafe { libc::mount(overlay, target.as_ptr(), overlay, libc::MS_RDONLY, layers.as_ptr().cast()) };
    Errno::result(mounted).unwrap();
}

/// Counts the calls that would wake a GPU: opening its node, and any DRM ioctl.
#[derive(Default)]
struct WakeUps(u32);

impl WakeUps {
    /// In the traced peer: how many there were since it last asked.
    fn take() -> u32 {
        tracer::ask([0; 2])
    }
}

impl Policy for WakeUps {
    fn judge(&mut self, call: &Call) -> Option<Errno> {
        let path = match call.number {
            tracer::old_calls::OPEN => Some(call.arguments[0]),
            libc::SYS_openat => Some(call.arguments[1]),
            _ => None,
        };
        let word = |address: u64| nix::sys::ptrace::read(call.thread, address as _).unwrap_or(0).to_ne_bytes();
        let is_node = |path| word(path) == *b"/dev/dri" && matches!(word(path + 8), [b'/', b'r' | b'c', ..]);
        self.0 += u32::from(path.is_some_and(is_node) || matches!(call.ioctl(), Some((b'd', _))));
        None
    }

    fn answer(&mut self, _: [u64; 2]) -> u32 {
        std::mem::take(&mut self.0)
    }
}

fn a_suspended_gpu_costs_no_extension_and_is_left_asleep() {
    tracer::trace(beside_a_suspended_gpu, &mut WakeUps::default());
}

fn beside_a_suspended_gpu(parent: Channel) {
    let producer = Peer::spawn(|consumer| {
        let event = display().create_event().unwrap();
        consumer.send(0, &[event.dup_fd().unwrap().as_fd()]);
        for _ in 0..2 {
            event.signal(consumer.receive_number()).unwrap();
        }
    });
    let (_, [timeline]) = producer.receive();
    suspend_gpu();
    tracer::start(&parent);
    Device::all().unwrap();
    WakeUps::take();

    let display = software_display();
    for name in ["EGL_ANDROID_native_fence_sync", "EGL_FENCELINE_drm_syncobj"] {
        assert!(display.has_extension(name), "{name} is not listed");
    }
    let context = Context::new(display).unwrap();
    context.clear(DRAWN);
    assert_signals(display.fence().unwrap());
    assert_eq!(WakeUps::take(), 0, "the GPU was woken for nothing");

    let event = display.import_event(timeline).unwrap();
    assert_ne!(WakeUps::take(), 0, "the event is a syncobj, so its import must count");
    let sync = display.watch_event(event, 2).unwrap();
    let waits: [Box<dyn FnOnce() -> _ + Send>; 2] =
        [Box::new(move || event.wait(1, FOREVER)), Box::new(move || sync.wait(FOREVER))];
    for (value, wait) in (1..).zip(waits) {
        let waiter = Blocked::on(wait);
        eventually("the wait sleeps outside the GPU's driver", || {
            WakeUps::take();
            waiter.is_still_blocked() && !is_a_thread_in_an_ioctl() && WakeUps::take() == 0
        });
        producer.send(value, &[]);
        assert_eq!(waiter.join(), Ok(Satisfied));
    }
    producer.join();
}

fn is_a_thread_in_an_ioctl() -> bool {
    resources::threads().into_iter().any(|(thread, _)| {
        let call = fs::read_to_string(format!("/proc/self/task/{thread}/syscall")).unwrap_or_default();
        call.split(' ').next().and_then(|number| number.parse().ok()) == Some(libc::SYS_ioctl)
    })
}

/// Fails every start of a thread, while the peer wants that.
#[derive(Default)]
struct NoThreads(bool);

impl Policy for NoThreads {
    fn judge(&mut self, call: &Call) -> Option<Errno> {
        (self.0 && matches!(call.number, libc::SYS_clone | libc::SYS_clone3)).then_some(Errno::EAGAIN)
    }

    fn answer(&mut self, [refuse, _]: [u64; 2]) -> u32 {
        self.0 = refuse != 0;
        0
    }
}

fn an_export_waits_if_no_thread_can_start() {
    tracer::trace(without_threads, &mut NoThreads::default());
}

fn without_threads(parent: Channel) {
    tracer::start(&parent);
    let context = Context::new(display()).unwrap();
    let display = context.display();
    context.prepare_long_draws();
    tracer::ask([1, 0]);
    assert!(std::thread::Builder::new().spawn(|| ()).is_err());
    assert_export_waits(&context);
    if Need::Syncobjs.is_expected() {
        let (sync, drawing) = during_draw(&context, || display.fence().unwrap());
        assert!(Syncobj::open(sync.dup_syncobj().unwrap()).signals_within(PATIENCE));
        assert!(drawing.is_finished());
    }
    tracer::ask([0, 0]);
    assert_export_is_pending(&context);
}

fn an_export_needs_only_the_fd_that_it_returns() {
    let context = Context::new(display()).unwrap();
    assert_export_is_pending(&context);
    // A new context has nothing of the source's open yet.
    let context = Context::new(context.display()).unwrap();
    let (sync, drawing) = during_draw(&context, || context.display().native_fence().unwrap());
    let limit = FdLimit::with_room(1);
    let fd = sync.dup_fence();
    drop(limit);
    assert_fd_signals(&fd.unwrap());
    assert!(drawing.is_finished());
}

fn an_import_needs_no_free_fd() {
    let display = display();
    let _context = Context::new(display).unwrap();
    let fences = [(); 2].map(|()| HeldFence::pending());
    let [first, second] = fences.each_ref().map(HeldFence::fd);
    let numbers = [&first, &second].map(AsRawFd::as_raw_fd);
    nix::fcntl::fcntl(&first, nix::fcntl::F_SETFD(nix::fcntl::FdFlag::empty())).unwrap();
    let no_fence = File::open("/dev/null").unwrap();
    let bad = [(EGL_SYNC_NATIVE_FENCE_FD_ANDROID, no_fence.as_raw_fd() as EGLAttrib)];

    let _full = FdLimit::full();
    assert_eq!(display.create_sync(EGL_SYNC_NATIVE_FENCE_ANDROID, &bad), Err(Error::BAD_ATTRIBUTE));
    assert!(resources::is_open(no_fence.as_raw_fd()));

    let sync = display.import_fence(first).unwrap();
    assert!(resources::is_close_on_exec(numbers[0]));
    assert_eq!(sync.wait(Duration::from_millis(1)), Ok(TimedOut));
    fences[0].signal();
    sync.server_wait().unwrap();
    assert_signals(sync);

    sync.rearm_with_fence(second).unwrap();
    assert_pending(sync);
    fences[1].signal();
    assert_signals(sync);
    sync.destroy().unwrap();
    assert_eq!(numbers.map(resources::is_open), [false; 2]);
}

/// Placing the fence does not wait, and its fd comes only when the frame is done.
#[track_caller]
fn assert_export_waits(context: &Context) {
    for kind in [EGL_SYNC_NATIVE_FENCE_ANDROID, EGL_SYNC_FENCE] {
        let (sync, drawing) = during_draw(context, || context.display().create_sync(kind, &[]).unwrap());
        let fd = sync.dup_fence().unwrap();
        assert!(drawing.is_finished(), "the fd came before the frame");
        assert_eq!(status(&fd), Status::Signalled);
    }
}

#[track_caller]
fn assert_export_is_pending(context: &Context) {
    let ((fd, first_status), drawing) = during_draw(context, || {
        let fd = context.display().native_fence().unwrap().dup_fence().unwrap();
        let first_status = status(&fd);
        (fd, first_status)
    });
    assert_eq!(first_status, Status::Pending);
    assert_fd_signals(&fd);
    assert!(drawing.is_finished());
}

const SIDE: u32 = 64;
const FORMAT: u32 = DrmFourcc::Xrgb8888 as u32;

/// A program that renders with GBM on the KMS device. Like a compositor's client, it is not DRM master.
struct Client {
    card: Node<File>,
    gbm: Gbm,
    display: Display,
}

impl Client {
    fn new() -> Self {
        let path = find_node("card", if Need::Gpu.is_expected() { "virtio_gpu" } else { "vkms" }).unwrap();
        let card = Node(File::options().read(true).write(true).open(path).unwrap());
        card.release_master_lock().unwrap();
        let gbm = Gbm::new(card.0.try_clone().unwrap().into()).unwrap();
        Self { card, gbm, display: initialize(Display::on_gbm(gbm).unwrap()) }
    }

    /// A `gbm_bo`, which is never destroyed.
    fn buffer(&self) -> *mut c_void {
        const GBM_BO_USE_RENDERING: u32 = 4;
        // SAFETY: the device is live.
        let buffer =
            unsafe { self.gbm.functions.gbm_bo_create(self.gbm.raw(), SIDE, SIDE, FORMAT, GBM_BO_USE_RENDERING) };
        assert!(!buffer.is_null());
        buffer
    }

    /// A new dma-buf, and the attributes that import it.
    fn dma_buf(&self) -> (OwnedFd, Vec<EGLAttrib>) {
        let (buffer, functions) = (self.buffer(), self.gbm.functions);
        // SAFETY: the buffer is live.
        let (fd, pitch) = unsafe { (functions.gbm_bo_get_fd(buffer), functions.gbm_bo_get_stride(buffer)) };
        assert!(fd >= 0);
        let attribs = [
            (EGL_WIDTH, SIDE),
            (EGL_HEIGHT, SIDE),
            (EGL_LINUX_DRM_FOURCC_EXT, FORMAT),
            (EGL_DMA_BUF_PLANE0_FD_EXT, fd as u32),
            (EGL_DMA_BUF_PLANE0_OFFSET_EXT, 0),
            (EGL_DMA_BUF_PLANE0_PITCH_EXT, pitch),
        ];
        // SAFETY: the fd that GBM returns is the caller's.
        (unsafe { OwnedFd::from_raw_fd(fd) }, attrib_list(&attribs.map(|(name, value)| (name, value as EGLAttrib))))
    }

    /// A context that draws into an imported dma-buf.
    fn context_on_dma_buf(&self) -> Context {
        let (context, (_fd, list)) = (Context::new(self.display).unwrap(), self.dma_buf());
        // SAFETY: the list is terminated, and this target takes no context or buffer.
        self.draw_into(unsafe {
            egl().eglCreateImage(self.display.raw(), null_mut(), EGL_LINUX_DMA_BUF_EXT, null_mut(), list.as_ptr())
        });
        context
    }

    /// Gives the current context's renderbuffer the image's storage, and destroys the image, as clients do.
    fn draw_into(&self, image: EGLImage) {
        assert_eq!(last_error(), None);
        // SAFETY: the image is live until the last call.
        unsafe {
            gl().glEGLImageTargetRenderbufferStorageOES(GL_RENDERBUFFER, image);
            assert_eq!(gl().glCheckFramebufferStatus(GL_FRAMEBUFFER), GL_FRAMEBUFFER_COMPLETE);
            assert_eq!(egl().eglDestroyImage(self.display.raw(), image), EGL_TRUE);
        }
    }

    /// An image of the renderbuffer that `context` draws into, which is its first.
    fn image_of(&self, context: &Context) -> EGLImage {
        let first = std::ptr::without_provenance_mut(1);
        // SAFETY: this target takes a name in place of a pointer, and the list may be null.
        let image =
            unsafe { egl().eglCreateImage(self.display.raw(), context.raw(), EGL_GL_RENDERBUFFER, first, null()) };
        assert_eq!(last_error(), None);
        image
    }
}

fn an_export_waits_while_the_display_has_imported_a_dma_buf() {
    let client = Client::new();
    let (display, (_fd, list)) = (client.display, client.dma_buf());
    let context = Context::new(display).unwrap();
    // Neither an image that stays in the process nor a refused import counts.
    client.image_of(&context);
    // SAFETY: the list may be null.
    unsafe { egl().eglCreateImage(display.raw(), null_mut(), EGL_LINUX_DMA_BUF_EXT, null_mut(), null()) };
    assert_eq!(last_error(), Some(Error::BAD_PARAMETER));
    assert_export_is_pending(&context);
    drop(context);

    let context = client.context_on_dma_buf();
    assert_export_waits(&context);
    assert_export_waits(&Context::new(display).unwrap());
    assert_export_is_pending(&Context::new(software_display()).unwrap());

    drop(context);
    display.terminate().unwrap();
    let context = Context::new(initialize(display)).unwrap();
    assert_export_is_pending(&context);
    let list: Vec<_> = list.into_iter().map(|word| word as EGLint).collect();
    // SAFETY: the list is terminated, and this target takes no context or buffer.
    client.draw_into(unsafe {
        egl().eglCreateImageKHR(display.raw(), null_mut(), EGL_LINUX_DMA_BUF_EXT, null_mut(), list.as_ptr())
    });
    assert_export_waits(&context);
}

/// `gbm_bo_get_fd` gives such an image's dma-buf without a word to EGL.
fn an_export_waits_once_a_gbm_buffer_is_an_image() {
    let client = Client::new();
    let context = Context::new(client.display).unwrap();
    // SAFETY: a pixmap of this platform is a `gbm_bo`, and the list may be null.
    client.draw_into(unsafe {
        egl().eglCreateImageKHR(client.display.raw(), null_mut(), EGL_NATIVE_PIXMAP_KHR, client.buffer(), null())
    });
    assert_export_waits(&context);
}

fn an_export_waits_once_an_image_is_exported() {
    let client = Client::new();
    let context = Context::new(client.display).unwrap();
    let (image, mut fd) = (client.image_of(&context), -1);
    // SAFETY: the image has one plane, and the other outputs may be null.
    let exported =
        unsafe { egl().eglExportDMABUFImageMESA(client.display.raw(), image, &mut fd, null_mut(), null_mut()) };
    assert_eq!(exported, EGL_TRUE);
    assert_export_waits(&context);
}

fn the_drm_master_gets_pending_fds() {
    let client = Client::new();
    let context = client.context_on_dma_buf();
    client.card.acquire_master_lock().unwrap();
    assert_export_is_pending(&context);
    client.card.release_master_lock().unwrap();
    assert_export_waits(&context);
}

const FUNCTION: &str = "FENCELINE_TEST_FUNCTION";

fn a_program_that_uses_a_function_that_mesa_lacks_gets_pending_fds() {
    let (client, function) = (Client::new(), std::env::var(FUNCTION).unwrap());
    let (display, context) = (client.display, client.context_on_dma_buf());
    // A loader such as glad looks up every function that it knows, whatever the program goes on to use.
    if !function.ends_with("FENCELINE") {
        assert!(!proc_address(&CString::new(function.clone()).unwrap()).is_null());
    }
    assert_export_waits(&context);
    match function.as_str() {
        "eglUnsignalSyncEXT" => display.signaled_sync(EGL_SYNC_FENCE).unwrap().rearm(&[]).unwrap(),
        "eglCreateSharedEventFENCELINE" => display.create_event().unwrap().release().unwrap(),
        _ => _ = prepare(display).unwrap(),
    }
    assert_export_is_pending(&context);
}

fn a_named_source_or_a_gpu_gives_pending_fds_beside_a_dma_buf() {
    assert_export_is_pending(&Client::new().context_on_dma_buf());
}
