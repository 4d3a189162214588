//! A random program: mostly calls that make sense, and some with a wrong handle, type, flag or attribute.
//!
//! It leaves out what is undefined, what would wait for ever, and what crashes Mesa.

use fenceline_tests::prelude::*;

use crate::call::*;
use crate::pair::Pair;
use crate::setup::{self, is_software};
use crate::state::{Kind, State};

const FOREVER: u64 = u64::MAX;
/// A timeout that no test sees expire.
const HOUR: u64 = 3_600_000_000_000;

pub struct Program<'a> {
    pair: &'a mut Pair,
    random: u64,
    next_id: Id,
    thread: usize,
    reach: Reach,
}

/// How much a program asks for. Each step up can change a context for good, and would hide a fault of the one below.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reach {
    PlainFences,
    NativeFences,
    /// Also what Mesa refuses and Fenceline may give.
    BeyondMesa,
}

type Action<'a> = fn(&mut Program<'a>) -> Option<()>;

impl<'a> Program<'a> {
    /// Each with its weight. An action gives `None` if the state does not allow it.
    const ACTIONS: [(u64, Action<'a>); 22] = [
        (3, Self::initialize),
        (1, Self::terminate),
        (2, Self::query),
        (2, Self::create_context),
        (2, Self::create_pbuffer),
        (3, Self::create_image),
        (1, Self::reimport_image),
        (3, Self::destroy),
        (10, Self::make_current),
        (2, Self::release),
        (14, Self::draw),
        (6, Self::read),
        (5, Self::flush),
        (18, Self::create_sync),
        (8, Self::destroy_sync),
        (12, Self::client_wait),
        (8, Self::server_wait),
        (16, Self::ask_or_tell_sync),
        (8, Self::export),
        (4, Self::poll_or_close),
        (3, Self::wait_for_another_thread),
        (8, Self::hand_over),
    ];

    pub fn run(pair: &'a mut Pair, seed: u64, length: usize) {
        pair.begin_program(seed);
        let reach = [Reach::PlainFences, Reach::NativeFences, Reach::BeyondMesa][(seed % 3) as usize];
        let mut program = Self { pair, random: seed, next_id: FIRST_FREE, thread: 0, reach };
        program.start();
        let end = program.pair.steps + length;
        while program.pair.steps < end {
            if program.one_in(3) {
                program.thread = program.below(THREADS as u64) as usize;
            }
            let mut turn = program.below(Self::ACTIONS.iter().map(|(weight, _)| weight).sum());
            let is_turn = |(weight, _): &(u64, _)| turn.checked_sub(*weight).inspect(|rest| turn = *rest).is_none();
            let (_, action) = Self::ACTIONS.into_iter().find(is_turn).unwrap();
            if action(&mut program).is_some() && program.one_in(setup::actions_per_count()) {
                program.pair.count();
            }
        }
        program.end();
    }

    /// SplitMix64.
    fn below(&mut self, bound: u64) -> u64 {
        self.random = self.random.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.random ^ self.random >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        (mixed ^ mixed >> 31) % bound
    }

    fn one_in(&mut self, count: u64) -> bool {
        self.below(count) == 0
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> Option<T> {
        (!choices.is_empty()).then(|| choices[self.below(choices.len() as u64) as usize])
    }

    fn mostly<T: Copy>(&mut self, usual: T, rare: &[T]) -> T {
        if self.one_in(10) { self.pick(rare).unwrap() } else { usual }
    }

    fn form(&mut self) -> Form {
        if self.one_in(2) { Form::Core } else { Form::Khr }
    }

    fn state(&self) -> &State {
        &self.pair.state
    }

    fn new_id(&mut self) -> Id {
        self.next_id += 1;
        self.next_id - 1
    }

    fn call(&mut self, call: Call) -> Outcome {
        let after_error = self.one_in(4);
        let [mesa, _] = self.pair.step(Step::Call { thread: self.thread, call, after_error });
        mesa
    }

    fn make(&mut self, call: Call) -> Option<()> {
        self.call(call);
        Some(())
    }

    fn live(&self, wanted: impl Fn(Id, Kind) -> bool) -> Vec<Id> {
        let objects = self.state().objects.iter().filter(|(_, it)| it.is_live && wanted(it.display, it.kind));
        objects.map(|(id, _)| *id).collect()
    }

    fn any_display(&mut self) -> Id {
        let usual = self.pick(setup::displays()).unwrap();
        self.mostly(usual, &[NULL, MADE_UP])
    }

    /// Mostly that of the current context.
    fn display(&mut self) -> Id {
        let (current, other) = (self.state().current[self.thread], self.any_display());
        self.mostly(current.map_or(SURFACELESS, |current| current.display), &[other])
    }

    /// Mostly a live object with its own display. Otherwise a stale, foreign, null or made-up one, or of another kind.
    fn object(&mut self, wanted: fn(Kind) -> bool) -> Option<(Id, Id)> {
        let id = self.pick(&self.live(|_, kind| wanted(kind)))?;
        let (display, any) = (self.state().objects[&id].display, self.below(self.next_id as u64) as Id);
        let other = self.any_display();
        Some(self.mostly((display, id), &[(display, any), (display, any), (display, NULL), (other, id)]))
    }

    fn sync(&mut self) -> Option<(Id, Id)> {
        self.object(|kind| matches!(kind, Kind::Sync { .. }))
    }

    /// Whether a wait for it would last until another step.
    fn is_held(&self, display: Id, sync: Id) -> bool {
        self.state().sync(display, sync).is_some_and(|(_, work)| self.state().is_signalled(work) == Some(false))
    }

    fn start(&mut self) {
        self.initialize_display(SURFACELESS);
        for thread in 0..2 {
            let context = self.new_id();
            self.thread = thread;
            self.call(Call::CreateContext { display: SURFACELESS, api: EGL_OPENGL_ES_API, share: NULL, new: context });
            assert!(self.call(Call::MakeCurrent { display: SURFACELESS, surface: NULL, context }).succeeded());
        }
        self.create_image();
        self.pair.count();
    }

    /// Leaves the processes as they were, in either order of releasing and terminating.
    fn end(&mut self) {
        let mut calls: Vec<_> = (0..THREADS).map(|thread| (thread, Call::ReleaseThread)).collect();
        calls.extend(setup::displays().iter().map(|&display| (0, Call::Terminate { display })));
        // The reverse terminates under current contexts, which can crash zink with or without Fenceline.
        if self.one_in(2) && !setup::is_zink() {
            calls.reverse();
        }
        let fds = self.state().fds.keys();
        calls.extend(fds.flat_map(|&fd| [Call::Poll { fd }, Call::Close { fd }]).map(|call| (0, call)));
        for (thread, call) in calls {
            self.thread = thread;
            self.call(call);
        }
        self.pair.count();
    }

    fn initialize_display(&mut self, display: Id) {
        let is_new = !self.state().initialized.contains(&display);
        if !self.call(Call::Initialize { display }).succeeded() || !is_new {
            return;
        }
        self.call(Call::QueryString { display, name: EGL_VENDOR });
        let Value::Text(list) = self.call(Call::QueryString { display, name: EGL_EXTENSIONS }).value else { return };
        self.pair.state.with_native_fences.extend(list.contains("EGL_ANDROID_native_fence_sync").then_some(display));
        self.pair.state.with_dma_bufs.extend(list.contains("EGL_MESA_image_dma_buf_export").then_some(display));
    }

    fn initialize(&mut self) -> Option<()> {
        let display = self.any_display();
        self.initialize_display(display);
        Some(())
    }

    /// Threads keep their contexts, which go on working. Mostly the display is initialised again soon.
    fn terminate(&mut self) -> Option<()> {
        (!setup::is_zink()).then_some(())?;
        let display = self.display();
        self.call(Call::Terminate { display });
        for action in [Self::create_sync, Self::query, Self::draw, Self::read] {
            self.one_in(2).then(|| action(self));
        }
        let stale = self.pick(&self.state().objects.keys().copied().collect::<Vec<_>>())?;
        self.one_in(2).then(|| self.use_sync(display, stale));
        self.initialize_display(display);
        self.create_context()
    }

    fn query(&mut self) -> Option<()> {
        let name = self.pick(&[EGL_VENDOR, EGL_VERSION, EGL_EXTENSIONS, EGL_CLIENT_APIS, EGL_WIDTH])?;
        let display = self.any_display();
        self.call(Call::QueryString { display, name });
        self.make(Call::GetCurrent)
    }

    fn create_context(&mut self) -> Option<()> {
        let display = if self.one_in(2) { self.any_display() } else { self.display() };
        let contexts = self.live(|of, kind| of == display && matches!(kind, Kind::Context));
        (contexts.len() < 4).then_some(())?;
        let share = self.pick(&[&contexts[..], &[NULL, NULL]].concat())?;
        let (share, api) = (self.mostly(share, &[MADE_UP]), self.mostly(EGL_OPENGL_ES_API, &[EGL_OPENGL_API]));
        let new = self.new_id();
        self.call(Call::CreateContext { display, api, share, new });
        self.make(Call::MakeCurrent { display, surface: NULL, context: new })
    }

    fn create_pbuffer(&mut self) -> Option<()> {
        let (display, new) = (self.display(), self.new_id());
        self.make(Call::CreatePbuffer { display, new })
    }

    fn create_image(&mut self) -> Option<()> {
        let current = self.state().current[self.thread]?;
        let (form, new) = (self.form(), self.new_id());
        self.make(Call::CreateImage { form, display: current.display, context: current.context, new })
    }

    /// llvmpipe moves an image's memory to export it, so no drawing may be under way.
    fn reimport_image(&mut self) -> Option<()> {
        let display = self.state().current[self.thread]?.display;
        let is_idle = |storage| self.state().is_ordered(NULL, storage);
        let images = self.live(|of, kind| of == display && matches!(kind, Kind::Image { storage } if is_idle(storage)));
        let (image, new) =
            (self.pick(&images).filter(|_| self.state().with_dma_bufs.contains(&display))?, self.new_id());
        self.make(Call::ReimportImage { display, image, new })
    }

    fn destroy(&mut self) -> Option<()> {
        let call = match self.below(3) {
            0 => {
                let (display, context) = self.object(|kind| matches!(kind, Kind::Context))?;
                Call::DestroyContext { display, context }
            }
            1 => {
                let (display, surface) = self.object(|kind| matches!(kind, Kind::Surface))?;
                Call::DestroySurface { display, surface }
            }
            _ => {
                let (display, image) = self.object(|kind| matches!(kind, Kind::Image { .. }))?;
                Call::DestroyImage { form: self.form(), display, image }
            }
        };
        self.make(call)
    }

    fn make_current(&mut self) -> Option<()> {
        let (display, context) = self.object(|kind| matches!(kind, Kind::Context))?;
        let surfaces = self.live(|of, kind| of == display && matches!(kind, Kind::Surface));
        let surface = self.pick(&[&surfaces[..], &[NULL]].concat())?;
        let surface = self.mostly(surface, &[MADE_UP]);
        self.make(Call::MakeCurrent { display, surface, context })
    }

    fn release(&mut self) -> Option<()> {
        if self.one_in(2) {
            let display = self.display();
            return self.make(Call::MakeCurrent { display, surface: NULL, context: NULL });
        }
        self.call(Call::ReleaseThread);
        self.one_in(2).then(|| _ = self.pair.step(Step::Replace { thread: self.thread }))
    }

    /// An image, or the surface, that this thread's context can use without a race.
    fn target(&mut self) -> Option<Id> {
        let context = self.state().current[self.thread]?.context;
        let mut targets = [self.live(|_, kind| matches!(kind, Kind::Image { .. })), vec![NULL]].concat();
        let state = self.state();
        targets.retain(|&image| state.storage(self.thread, image).is_some_and(|it| state.is_ordered(context, it)));
        self.pick(&targets)
    }

    fn draw(&mut self) -> Option<()> {
        let image = self.target()?;
        self.draw_into(image)
    }

    fn draw_into(&mut self, image: Id) -> Option<()> {
        let is_written = self.state().is_written(self.state().storage(self.thread, image)?);
        let row = if is_written { self.below(SIDE as u64) as i32 } else { 0 };
        let (color, turns) = (self.below(1 << 32) as u32, self.pick(&[0, setup::turns()])?);
        self.make(Call::Draw { image, row, color, turns })
    }

    fn read(&mut self) -> Option<()> {
        let image = self.target()?;
        self.read_from(image)
    }

    fn read_from(&mut self, image: Id) -> Option<()> {
        let (context, storage) =
            (self.state().current[self.thread]?.context, self.state().storage(self.thread, image)?);
        (self.state().is_written(storage) && self.state().is_ordered(context, storage)).then_some(())?;
        self.make(Call::ReadPixels { image })
    }

    fn flush(&mut self) -> Option<()> {
        let current = self.state().current[self.thread]?;
        let swap = Call::SwapBuffers { display: current.display, surface: current.surface };
        let call = self.pick(&[Call::Flush, Call::Finish, Call::WaitClient, swap])?;
        self.make(call)
    }

    fn has_native_fences(&self, display: Id) -> bool {
        self.reach != Reach::PlainFences && self.state().with_native_fences.contains(&display)
    }

    fn fence_kind(&mut self, display: Id) -> EGLenum {
        let is_native = self.has_native_fences(display) && self.one_in(2);
        if is_native { EGL_SYNC_NATIVE_FENCE_ANDROID } else { EGL_SYNC_FENCE }
    }

    fn create_sync(&mut self) -> Option<()> {
        let display = self.display();
        let kind = if self.one_in(4) { EGL_SYNC_REUSABLE_KHR } else { self.fence_kind(display) };
        let mut kind = self.mostly(kind, &[0, EGL_SIGNALED]);
        let no_fd = Attribs::Pair(EGL_SYNC_NATIVE_FENCE_FD_ANDROID, -1);
        let mut attribs = self.pick(&[Attribs::Null, Attribs::Empty])?;
        if kind == EGL_SYNC_NATIVE_FENCE_ANDROID {
            let fd = self.pick(&self.state().fds.keys().copied().collect::<Vec<_>>()).map_or(no_fd, Attribs::Fd);
            attribs = self.pick(&[attribs, no_fd, fd])?;
        }
        let condition = Attribs::Pair(EGL_SYNC_CONDITION, EGL_SYNC_PRIOR_COMMANDS_COMPLETE as isize);
        attribs = self.mostly(attribs, &[no_fd, condition, Attribs::Pair(EGL_WIDTH, 1)]);
        if self.reach == Reach::BeyondMesa && self.one_in(4) {
            kind = self.pick(&[kind, EGL_SYNC_NATIVE_FENCE_ANDROID, EGL_SYNC_CLIENT_EXT, EGL_SYNC_CL_EVENT])?;
            let closed_fd = Attribs::Pair(EGL_SYNC_NATIVE_FENCE_FD_ANDROID, 999);
            let signalled = Attribs::Pair(EGL_SYNC_STATUS, EGL_SIGNALED as isize);
            attribs = self.pick(&[Attribs::Null, Attribs::OtherFd, closed_fd, signalled])?;
        }
        let (form, new) = (self.pick(&[Form::Core, Form::Khr, Form::Khr64])?, self.new_id());
        let is_current = self.state().current[self.thread].is_some_and(|current| current.display == display);
        (self.reach == Reach::BeyondMesa || is_current || !matches!(attribs, Attribs::Fd(_))).then_some(())?;
        self.make(Call::CreateSync { form, display, kind, attribs, new })
    }

    fn destroy_sync(&mut self) -> Option<()> {
        let ((display, sync), form) = (self.sync()?, self.form());
        self.make(Call::DestroySync { form, display, sync })
    }

    fn client_wait(&mut self) -> Option<()> {
        let (display, sync) = self.sync()?;
        let timeouts = [0, 1, 100_000, HOUR, FOREVER];
        let timeout = self.pick(&timeouts[..if self.is_held(display, sync) { 3 } else { 5 }])?;
        let (flags, form) = (self.below(2) as EGLint, self.form());
        let may_flush = self.reach == Reach::BeyondMesa || !self.state().is_import(display, sync);
        let flags = if may_flush { self.mostly(flags, &[2, -1]) } else { 0 };
        self.make(Call::ClientWait { form, display, sync, flags, timeout })
    }

    /// Mesa hands the fence to the current context's driver, even if another driver made it. On zink a native fence is
    /// a binary semaphore, and a second wait for it hangs.
    fn may_server_wait(&self, display: Id, sync: Id) -> bool {
        let state = self.state();
        let is_native = matches!(state.sync(display, sync), Some((EGL_SYNC_NATIVE_FENCE_ANDROID, _)));
        state.current[self.thread].is_none_or(|current| is_software(current.display) == is_software(display))
            && !(setup::is_zink() && is_native && state.waited_by_contexts.contains(&sync))
    }

    fn server_wait(&mut self) -> Option<()> {
        let (display, sync) = self.sync()?;
        (!self.is_held(display, sync) && self.may_server_wait(display, sync)).then_some(())?;
        let (form, flags) = (self.form(), self.mostly(0, &[1, -1]));
        self.make(Call::ServerWait { form, display, sync, flags })
    }

    fn ask_or_tell_sync(&mut self) -> Option<()> {
        let (display, sync) = self.sync()?;
        self.use_sync(display, sync)
    }

    fn use_sync(&mut self, display: Id, sync: Id) -> Option<()> {
        let call = match self.below(8) {
            0 => Call::Label { display, sync, label: self.below(256) as usize },
            1 | 2 => {
                let mode = self.pick(&[EGL_SIGNALED, EGL_UNSIGNALED])?;
                Call::Signal { display, sync, mode: self.mostly(mode, &[0, EGL_SYNC_FENCE]) }
            }
            _ => {
                let name = self.pick(&[EGL_SYNC_STATUS, EGL_SYNC_STATUS, EGL_SYNC_TYPE, EGL_SYNC_CONDITION])?;
                let name = self.mostly(name, &[EGL_NONE, EGL_SYNC_NATIVE_FENCE_FD_ANDROID]);
                Call::GetAttrib { form: self.form(), display, sync, name, null_output: self.one_in(16) }
            }
        };
        self.make(call)
    }

    fn export(&mut self) -> Option<()> {
        let native = self.object(|kind| matches!(kind, Kind::Sync { kind: EGL_SYNC_NATIVE_FENCE_ANDROID, .. }));
        let (display, sync) = if self.one_in(3) { self.sync() } else { native }?;
        let is_plain = matches!(self.state().sync(display, sync), Some((EGL_SYNC_FENCE, _)));
        let new = (self.reach == Reach::BeyondMesa || !is_plain).then(|| self.new_id())?;
        self.make(Call::DupFence { display, sync, new })
    }

    fn poll_or_close(&mut self) -> Option<()> {
        let fd = self.pick(&self.state().fds.keys().copied().collect::<Vec<_>>())?;
        let call = self.pick(&[Call::Poll { fd }, Call::Close { fd }])?;
        self.make(call)
    }

    fn create(&mut self, display: Id, kind: EGLenum, attribs: Attribs) -> Option<Id> {
        let (form, new) = (self.form(), self.new_id());
        self.call(Call::CreateSync { form, display, kind, attribs, new }).succeeded().then_some(new)
    }

    /// A thread waits for a reusable sync or a pending sync_file, and another signals that.
    fn wait_for_another_thread(&mut self) -> Option<()> {
        let display = self.state().current[self.thread]?.display;
        self.state().initialized.contains(&display).then_some(())?;
        // So that only the wait can block.
        self.call(Call::Finish);
        let (sync, signal) = if self.has_native_fences(display) && Need::SwSync.is_expected() && self.one_in(2) {
            let fd = self.new_id();
            self.call(Call::HoldFence { new: fd });
            (self.create(display, EGL_SYNC_NATIVE_FENCE_ANDROID, Attribs::Fd(fd)), Call::SignalFence { fd })
        } else {
            let sync = self.create(display, EGL_SYNC_REUSABLE_KHR, Attribs::Null)?;
            (Some(sync), Call::Signal { display, sync, mode: EGL_SIGNALED })
        };
        let Some(sync) = sync else { return self.make(signal) };
        let (thread, form, timeout) = (self.thread, self.form(), self.pick(&[HOUR, FOREVER])?);
        self.call(Call::GetAttrib { form, display, sync, name: EGL_SYNC_STATUS, null_output: false });
        let client_wait = Call::ClientWait { form, display, sync, flags: 0, timeout };
        let mut call = self.pick(&[client_wait, Call::ServerWait { form, display, sync, flags: 0 }])?;
        if matches!((call, signal), (Call::ServerWait { .. }, Call::Signal { .. })) {
            // That wait returns on both. It is the context that must wait.
            self.call(std::mem::replace(&mut call, Call::Finish));
        }
        let outcomes = self.pair.step(Step::Begin { thread, call });
        self.thread = (thread + 1) % THREADS;
        self.call(signal);
        self.pair.join(thread, call, outcomes);
        Some(())
    }

    /// One context draws into an image, and another reads it after a wait of some kind.
    fn hand_over(&mut self) -> Option<()> {
        let (display, image) = (self.state().current[self.thread]?.display, self.target().filter(|&it| it != NULL)?);
        let is_reader = |thread: &usize| self.state().current[*thread].is_some_and(|it| it.display == display);
        let readers: Vec<_> = (0..THREADS).filter(is_reader).filter(|&thread| thread != self.thread).collect();
        let reader = self.pick(&readers)?;
        self.draw_into(image);
        let kind = self.fence_kind(display);
        let mut sync = self.create(display, kind, Attribs::Null)?;
        self.call(Call::Flush);
        self.thread = reader;
        let (form, fd) = (self.form(), self.new_id());
        let mut waits = Vec::new();
        if kind == EGL_SYNC_NATIVE_FENCE_ANDROID && self.one_in(2) {
            self.call(Call::DupFence { display, sync, new: fd });
            self.state().fds.get(&fd)?;
            sync = self.create(display, kind, Attribs::Fd(fd))?;
            waits.push(Call::Poll { fd });
        }
        waits.push(Call::ServerWait { form, display, sync, flags: 0 });
        waits.push(Call::ClientWait { form, display, sync, flags: 0, timeout: FOREVER });
        let wait = self.pick(&waits)?;
        self.call(wait);
        self.read_from(image)
    }
}
