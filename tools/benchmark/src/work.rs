//! The pieces of work that are timed, by name.

use std::sync::Barrier;
use std::time::{Duration, Instant};

use fenceline_client::tokens::*;
use fenceline_client::{Context, Display, SyncObject};

use crate::Result;
use crate::calls::*;
use crate::holds;
use crate::vendors::ON_FLOOR;

const NATIVE_FENCES: &str = "EGL_ANDROID_native_fence_sync";
const LONG_FRAME: Duration = Duration::from_secs(1);

/// Does the work so many times, and returns the part of the time that counts.
pub type Work<'a> = Box<dyn FnMut(u64) -> Duration + 'a>;

pub struct Bench {
    pub display: Display,
    /// The floor has none.
    pub context: Option<Context>,
}

pub fn repeat<'a>(mut step: impl FnMut() + 'a) -> Work<'a> {
    Box::new(move |times| {
        let start = Instant::now();
        (0..times).for_each(|_| step());
        start.elapsed()
    })
}

impl Bench {
    pub fn new() -> Result<Self> {
        let display = Display::surfaceless()?.initialize()?;
        let context = std::env::var_os(ON_FLOOR).is_none().then(|| Context::new(display)).transpose()?;
        // llvmpipe makes its fences in another way until it has drawn something.
        context.iter().for_each(|context| context.clear(0));
        Ok(Self { display, context })
    }

    fn signalled_fence(&self) -> SyncObject {
        let fence = create(self.display, EGL_SYNC_FENCE);
        wait(fence);
        fence
    }

    /// Asks about a sync that is older than `others` more.
    fn status_among(&self, others: usize) -> Work<'_> {
        let fence = self.signalled_fence();
        (0..others).for_each(|_| _ = create(self.display, EGL_SYNC_REUSABLE_KHR));
        repeat(move || status_khr(fence))
    }

    /// Makes and destroys `live` syncs. The time is for one of them.
    fn fill(&self, live: u32) -> Work<'_> {
        let mut syncs = Vec::with_capacity(live as usize);
        let mut all = repeat(move || {
            syncs.extend((0..live).map(|_| create(self.display, EGL_SYNC_REUSABLE_KHR)));
            syncs.drain(..).for_each(destroy);
        });
        Box::new(move |times| all(times) / live)
    }

    fn status_on_two_threads(&self) -> Work<'_> {
        let fences = [self.signalled_fence(), self.signalled_fence()];
        Box::new(move |times| {
            // A barrier wakes its threads one after the other, so each times its own calls, and there are many.
            let barrier = &Barrier::new(2);
            let ask = move |fence| {
                barrier.wait();
                repeat(move || status_khr(fence))(4 * times) / 4
            };
            std::thread::scope(|scope| {
                let other = scope.spawn(move || ask(fences[1]));
                (ask(fences[0]) + other.join().expect("no failed call")) / 2
            })
        })
    }

    fn export_long_frame<'a>(&'a self, context: &'a Context) -> Work<'a> {
        context.prepare_long_draws();
        let export = || {
            context.long_draw(LONG_FRAME, 0);
            let start = Instant::now();
            let fence = create(self.display, EGL_SYNC_NATIVE_FENCE_ANDROID);
            let fd = fence.dup_fence();
            let held = start.elapsed();
            fd.expect("a native fence has an fd");
            wait(fence);
            destroy(fence);
            held
        };
        Box::new(move |times| (0..times).map(|_| export()).sum())
    }

    /// `None` if this vendor or renderer cannot do it.
    pub fn work(&self, name: &str) -> Option<Work<'_>> {
        let (display, context) = (self.display, self.context.as_ref());
        let fence_cycle = move || {
            let fence = create(display, EGL_SYNC_FENCE);
            wait(fence);
            destroy(fence);
        };
        Some(match name {
            "status-khr" => self.status_among(0),
            "status-among-10k" => self.status_among(10_000),
            "status-among-100k" => self.status_among(100_000),
            "status-among-1m" => self.status_among(1_000_000),
            "fill-100k" => self.fill(100_000),
            "fill-1m" => self.fill(1_000_000),
            "status-two-threads" => self.status_on_two_threads(),
            "status" => {
                let fence = self.signalled_fence();
                repeat(move || status(fence))
            }
            "status-pending" => {
                let sync = create(display, EGL_SYNC_REUSABLE_KHR);
                repeat(move || status_khr(sync))
            }
            "pulse" => {
                let sync = create(display, EGL_SYNC_REUSABLE_KHR);
                repeat(move || [EGL_SIGNALED, EGL_UNSIGNALED].into_iter().for_each(|mode| set_status(sync, mode)))
            }
            "fence" => repeat(fence_cycle),
            "rearm" => {
                let fence = self.signalled_fence();
                repeat(move || {
                    rearm(fence);
                    wait(fence);
                })
            }
            "clear" => {
                let context = context?;
                repeat(move || {
                    context.clear(0xFF00_00FF);
                    fence_cycle();
                })
            }
            "create-and-export" if display.has_extension(NATIVE_FENCES) => {
                let context = context?;
                repeat(move || {
                    context.clear(0xFF00_00FF);
                    let fence = create(display, EGL_SYNC_NATIVE_FENCE_ANDROID);
                    fence.dup_fence().expect("a native fence has an fd");
                    destroy(fence);
                })
            }
            "import-and-wait" if display.has_extension(NATIVE_FENCES) => {
                let fd = create(display, EGL_SYNC_NATIVE_FENCE_ANDROID).dup_fence().ok()?;
                repeat(move || {
                    let fence = display.import_fence(nix::unistd::dup(&fd).expect("a free fd")).expect("a sync_file");
                    wait(fence);
                    destroy(fence);
                })
            }
            "export" if display.has_extension(NATIVE_FENCES) => {
                self.export_long_frame(context.filter(|context| context.renderer().starts_with("llvmpipe"))?)
            }
            "gl-call" => context.map(|_| holds::gl_calls())?,
            "gl-call-after" => holds::gl_calls_after_a_hold(context?),
            "gl-call-held" => holds::recorded_calls(context?),
            "client-wait" => holds::frame_after(context?, wait),
            "server-wait" => holds::frame_after(context?, holds::server_wait),
            _ => return None,
        })
    }
}
