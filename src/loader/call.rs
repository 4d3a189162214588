//! What happens around every entry point: routing, the guard against unwinding, the log and the error.

use std::ffi::{CStr, c_void};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI32, AtomicPtr};

use super::reload;
use crate::egl::{Code, Display, Error, Handle, Result, debug};
use crate::host::{catch, glvnd, guard};
use crate::khronos::tokens;
use crate::pipe::usage;

pub const PANICKED: Error = Code::BadAlloc.because("internal error: the driver panicked");

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// Fenceline's from end to end.
    Owned,
    /// Owned, and often no more than a load from memory. Its handler puts any more than that under a `guard`.
    Status,
    /// As `Status`, and a cancellation point when it returns, since Mesa's waits are.
    Wait,
    /// Mesa's, with something added. Mesa keeps the error, and its dispatch stub serves.
    Hosted,
    /// Hosted, even under `FENCELINE_DISABLE`.
    Always,
    /// Hosted, and open to cancellation inside Mesa, which may wait there for ever. Its handler guards its own part,
    /// and has nothing to drop while it calls Mesa.
    Cancellable,
}

impl Role {
    pub fn is_owned(self) -> bool {
        matches!(self, Self::Owned | Self::Status | Self::Wait)
    }
}

/// libglvnd asks for an address before it calls it, and orders the two, so the atomics here are `Relaxed`.
pub struct EntryPoint {
    pub name: &'static CStr,
    pub role: Role,
    pub function: fn() -> *mut c_void,
    pub stub: fn() -> *mut c_void,
    /// Its place in libglvnd's dispatch tables.
    pub index: AtomicI32,
    /// Mesa's function of this name.
    pub mesas: AtomicPtr<c_void>,
}

/// The handles that a call is about: none, a display, or a display and a sync.
pub type Subject<'a> = &'a [*mut c_void];

impl EntryPoint {
    /// The function to give libglvnd in place of Mesa's. A hosted one exists only if Mesa's does.
    pub fn replace(&self, mesas: *mut c_void) -> *mut c_void {
        self.mesas.store(mesas, Relaxed);
        if mesas.is_null() && !self.role.is_owned() { mesas } else { (self.function)() }
    }

    /// The program has looked up this owned function. Returns its dispatch stub.
    pub fn look_up(&self, mesas: *mut c_void) -> *mut c_void {
        self.mesas.store(mesas, Relaxed);
        if self.name.to_bytes().ends_with(b"FENCELINE") {
            usage::LOOKED_UP_FENCELINE.set();
        }
        (self.stub)()
    }

    /// The work of a dispatch stub, short of the call: finds the function that serves the display.
    pub fn route(&self, subject: Subject<'_>, ours: *mut c_void) -> Option<*mut c_void> {
        (glvnd::exports().thread_init)();
        if self.mesas.load(Relaxed).is_null() {
            usage::CALLED_BEYOND_MESA.set();
        }
        match subject.first() {
            Some(raw) if Display::find(raw.addr()).is_none() => self.route_to_vendor(raw.addr()),
            _ => Some(ours),
        }
    }

    #[cold]
    fn route_to_vendor(&self, display: usize) -> Option<*mut c_void> {
        let exports = glvnd::exports();
        let vendor = (exports.get_vendor_from_display)(display);
        // SAFETY: libglvnd has just named this vendor, and checks the index.
        let fetch =
            || guard(None, || Some(unsafe { (exports.fetch_dispatch_entry)(vendor, self.index.load(Relaxed)) }));
        let function = if vendor.is_null() { None } else { fetch().filter(|function| !function.is_null()) };
        // SAFETY: as above.
        function.filter(|_| unsafe { (exports.set_last_vendor)(vendor) } != tokens::FALSE).or_else(|| {
            let why = "the handle is not a display, or its vendor lacks this function";
            fail(self.name, Code::BadDisplay.because(why), &[]);
            None
        })
    }
}

/// Sends the debug message, and then sets the error, which the application's callback could otherwise change.
#[cold]
pub fn fail(name: &'static CStr, error: Error, subject: Subject<'_>) {
    guard((), || {
        let label = match (subject.first().and_then(|raw| Display::find(raw.addr())), subject.get(1)) {
            (Some(display), Some(sync)) => display.sync(Handle(sync.addr())).map_or(0, |sync| sync.label()),
            (display, _) => display.map_or(0, Display::label),
        };
        tracing::debug!(target: "fenceline::api", code = ?error.code, "{}: {error}", name.to_string_lossy());
        debug::enter(name);
        debug::report(error, label);
        (glvnd::exports().set_egl_error)(error.code as i32);
    });
}

/// Makes `eglGetError` say `EGL_SUCCESS`, whatever Mesa or we said before.
pub fn clear_error() {
    (glvnd::exports().set_egl_error)(tokens::SUCCESS);
}

pub fn run<T>(name: &'static CStr, role: Role, handler: impl FnOnce() -> Result<T>) -> Result<T> {
    let body = || {
        reload::refresh_thread();
        debug::enter(name);
        // Before, not after: a wait may end while `exit` is freeing libglvnd's record of this thread.
        if role.is_owned() {
            clear_error();
        }
        handler()
    };
    match role {
        Role::Cancellable => body(),
        Role::Status | Role::Wait => catch(Err(PANICKED), body),
        _ => guard(Err(PANICKED), body),
    }
}

/// Declares the entry points. From each line follow its C function, its dispatch stub and index, and its log.
///
/// `on(..)` is the [`Subject`], the expression after `=` does the work, and `else` is the result on failure. A hosted
/// call's expression may use the name after `with`: a closure that makes the same call to Mesa.
macro_rules! entry_points {
    (with $mesa:ident; $(
        $role:ident $name:ident($($argument:ident: $type:ty),*) -> $result:ty,
        on($($subject:ident),*) = $handler:expr, else $failure:expr;
    )+) => {
        $(#[allow(unused_unsafe, unused_variables)]
        mod $name {
            use std::sync::atomic::{AtomicI32, AtomicPtr, Ordering::Relaxed};

            use super::*;

            type Pointer = unsafe extern "C-unwind" fn($($type),*) -> $result;

            const NAME: &CStr = match CStr::from_bytes_with_nul(concat!(stringify!($name), "\0").as_bytes()) {
                Ok(name) => name,
                Err(_) => unreachable!(),
            };
            pub static ENTRY: EntryPoint = EntryPoint {
                name: NAME,
                role: Role::$role,
                function: || function as *mut c_void,
                stub: || stub as *mut c_void,
                index: AtomicI32::new(-1),
                mesas: AtomicPtr::new(std::ptr::null_mut()),
            };

            unsafe extern "C-unwind" fn function($($argument: $type),*) -> $result {
                // SAFETY: Mesa gave this address for this name, and gets the application's arguments as they came.
                let $mesa = move || unsafe {
                    std::mem::transmute::<*mut c_void, Pointer>(ENTRY.mesas.load(Relaxed))($($argument),*)
                };
                // SAFETY: the application's arguments, as the entry point's spec describes them.
                let result = call::run(NAME, Role::$role, move || unsafe { $handler }).unwrap_or_else(|error| {
                    call::fail(NAME, error, &[$($subject),*]);
                    $failure
                });
                tracing::trace!(target: "fenceline::api", $($argument = ?{ $argument },)* result = ?{ result }, stringify!($name));
                if Role::$role == Role::Wait {
                    // SAFETY: only a stub is above this frame, and neither has anything to drop.
                    unsafe { crate::host::pthread_testcancel() };
                }
                result
            }

            unsafe extern "C-unwind" fn stub($($argument: $type),*) -> $result {
                let route = || ENTRY.route(&[$($subject),*], function as *mut c_void);
                let Some(address) = crate::host::catch(None, route) else { return $failure };
                // SAFETY: a vendor gave this address for this name, and gets the application's arguments as they came.
                unsafe { std::mem::transmute::<*mut c_void, Pointer>(address)($($argument),*) }
            }
        })+

        pub static TABLE: &[&EntryPoint] = &[$(&$name::ENTRY),+];
    };
}
pub(super) use entry_points;

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;
    use crate::loader::call;

    thread_local!(static ERROR: Cell<i32> = const { Cell::new(0) });

    entry_points! {
        with mesa;
        Owned eglDivide(by: i32) -> i32, on() = Ok(6 / by), else -1;
    }

    #[test]
    fn a_panic_in_an_entry_point_becomes_an_egl_error_and_the_next_call_works() {
        extern "C" fn nothing() {}
        extern "C" fn set_error(error: i32) {
            ERROR.set(error);
        }
        let exports = Box::leak(Box::new([nothing as *const (); 12]));
        exports[7] = set_error as *const ();
        // SAFETY: the call uses only `thread_init` and `set_egl_error`, and the table's one stub has this type.
        let stub: extern "C" fn(i32) -> i32 = unsafe {
            glvnd::connect(exports.as_ptr().cast(), std::ptr::null_mut());
            std::mem::transmute((TABLE[0].stub)())
        };
        assert_eq!((stub(0), ERROR.get()), (-1, Code::BadAlloc as i32));
        assert_eq!((stub(2), ERROR.get()), (3, tokens::SUCCESS));
    }
}
