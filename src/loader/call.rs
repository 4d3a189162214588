//! What happens around every entry point: routing, the panic guard, the tracing span and the error.

use std::ffi::{CStr, c_int, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;

use crate::egl::{Code, Display, Error, Handle, Result, debug};
use crate::host::glvnd;
use crate::khronos::tokens;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// Fenceline's from end to end.
    Owned,
    /// Mesa's, with something added. Mesa keeps the error, and its dispatch stub serves.
    Hosted,
    /// Hosted, and needed even under `FENCELINE_DISABLE`.
    Listing,
}

pub struct EntryPoint {
    pub name: &'static CStr,
    pub role: Role,
    pub function: fn() -> *mut c_void,
    pub stub: fn() -> *mut c_void,
    /// Its place in libglvnd's dispatch tables. Set under libglvnd's lock before the stub is handed out.
    pub index: &'static AtomicI32,
}

impl EntryPoint {
    pub fn function(&self) -> *mut c_void {
        (self.function)()
    }

    pub fn stub(&self) -> Option<*mut c_void> {
        (self.role == Role::Owned).then(self.stub)
    }

    pub fn set_index(&self, index: c_int) {
        self.index.store(index, Relaxed);
    }
}

/// The handles that a call is about: none, a display, or a display and a sync.
pub type Subject<'a> = &'a [*mut c_void];

#[inline(always)]
fn catch<T>(body: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(body)).unwrap_or(Err(Code::BadAlloc.because("internal error: the driver panicked")))
}

/// Sends the debug message, and then sets the error, which the application's callback could otherwise change.
#[cold]
pub fn fail(error: Error, subject: Subject<'_>) {
    super::guard((), || {
        let label = match (subject.first().and_then(|raw| Display::find(raw.addr())), subject.get(1)) {
            (Some(display), Some(sync)) => display.sync(Handle(sync.addr())).map_or(0, |sync| sync.label()),
            (display, _) => display.map_or(0, Display::label),
        };
        debug::report(error, label);
        (glvnd::exports().set_egl_error)(error.code as i32);
    });
}

#[inline(always)]
pub fn is_logged() -> bool {
    tracing::level_filters::LevelFilter::current() >= tracing::Level::DEBUG
}

/// Makes `eglGetError` say `EGL_SUCCESS`, whatever Mesa or we said before.
#[inline]
pub fn clear_error() {
    (glvnd::exports().set_egl_error)(tokens::SUCCESS);
}

#[inline(always)]
pub fn run<T, const N: usize>(
    name: &'static CStr,
    role: Role,
    subject: impl FnOnce() -> [*mut c_void; N],
    body: impl FnOnce() -> Result<T>,
) -> Option<T> {
    let result = catch(|| {
        debug::enter(name);
        // Before, not after: a wait may end while `exit` is freeing libglvnd's record of this thread.
        if role == Role::Owned {
            clear_error();
        }
        body()
    });
    result.map_err(|error| fail(error, &subject())).ok()
}

pub enum Destination {
    Ours,
    Vendor(*mut c_void),
    Nowhere,
}

/// The work of a dispatch stub, short of the call.
#[inline(always)]
pub fn route(name: &'static CStr, index: &AtomicI32, subject: Subject<'_>) -> Destination {
    super::guard(Destination::Nowhere, || {
        (glvnd::exports().thread_init)();
        match subject.first() {
            Some(raw) if Display::find(raw.addr()).is_none() => route_to_vendor(name, index, raw.addr()),
            _ => Destination::Ours,
        }
    })
}

#[cold]
fn route_to_vendor(name: &'static CStr, index: &AtomicI32, display: usize) -> Destination {
    let exports = glvnd::exports();
    let vendor = (exports.get_vendor_from_display)(display);
    if !vendor.is_null() {
        // SAFETY: libglvnd has just named this vendor, and checks the index.
        let function = unsafe { (exports.fetch_dispatch_entry)(vendor, index.load(Relaxed)) };
        // SAFETY: as above.
        if !function.is_null() && unsafe { (exports.set_last_vendor)(vendor) } != tokens::FALSE {
            return Destination::Vendor(function);
        }
    }
    debug::enter(name);
    fail(Code::BadDisplay.because("the handle is not a display, or its vendor lacks this function"), &[]);
    Destination::Nowhere
}

/// Declares the entry points. From each line follow its C function, its dispatch stub and index, and its span.
///
/// `on(..)` is the [`Subject`], the path after `=` is the function that does the work, and `else` is the result on failure.
macro_rules! entry_points {
    ($(
        $role:ident $name:ident($($argument:ident: $type:ty),*) -> $result:ty,
        on($($subject:ident),*) = $handler:expr, else $failure:expr;
    )+) => {
        $(mod $name {
            use super::*;

            pub const NAME: &CStr = match CStr::from_bytes_with_nul(concat!(stringify!($name), "\0").as_bytes()) {
                Ok(name) => name,
                Err(_) => unreachable!(),
            };
            pub static INDEX: AtomicI32 = AtomicI32::new(-1);

            #[cold]
            unsafe fn logged($($argument: $type),*) -> crate::egl::Result<$result> {
                let _span = tracing::debug_span!(target: "fenceline::api", stringify!($name), $(?$argument),*).entered();
                // SAFETY: the application's arguments, as the entry point's spec describes them.
                #[allow(unused_unsafe)]
                let result = unsafe { $handler($($argument),*) };
                tracing::trace!(target: "fenceline::api", ?result);
                result
            }

            pub unsafe extern "C" fn function($($argument: $type),*) -> $result {
                // SAFETY: the application's arguments, as the entry point's spec describes them.
                let body = || unsafe { if call::is_logged() { logged($($argument),*) } else { $handler($($argument),*) } };
                call::run(NAME, Role::$role, || [$($subject),*], body).unwrap_or($failure)
            }

            pub unsafe extern "C" fn stub($($argument: $type),*) -> $result {
                type Function = unsafe extern "C" fn($($type),*) -> $result;
                let function = match call::route(NAME, &INDEX, &[$($subject),*]) {
                    Destination::Ours => function,
                    // SAFETY: that vendor gave this address for this name.
                    Destination::Vendor(address) => unsafe { std::mem::transmute::<*mut c_void, Function>(address) },
                    Destination::Nowhere => return $failure,
                };
                // SAFETY: the application's arguments, passed on as they came.
                unsafe { function($($argument),*) }
            }
        })+

        pub static TABLE: &[EntryPoint] = &[$(EntryPoint {
            name: $name::NAME,
            role: Role::$role,
            function: || $name::function as *mut c_void,
            stub: || $name::stub as *mut c_void,
            index: &$name::INDEX,
        }),+];
    };
}
pub(super) use entry_points;

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::mem::MaybeUninit;
    use std::ptr::null_mut;

    use super::*;
    use crate::host::abi::{Exports, Vendor};
    use crate::loader::call;

    thread_local!(static ERROR: Cell<i32> = const { Cell::new(0) });

    /// A libglvnd that does nothing but keep the error.
    fn connect() {
        extern "C" fn nothing() {}
        extern "C" fn zero() -> u32 {
            0
        }
        extern "C" fn null() -> Vendor {
            null_mut()
        }
        extern "C" fn null_for<T>(_: T) -> Vendor {
            null_mut()
        }
        extern "C" fn no_entry(_: Vendor, _: c_int) -> Vendor {
            null_mut()
        }
        extern "C" fn refuse(_: Vendor) -> u32 {
            0
        }
        extern "C" fn set_error(error: i32) {
            ERROR.set(error);
        }
        static EXPORTS: Exports = Exports {
            thread_init: nothing,
            get_current_api: zero,
            get_current_vendor: null,
            get_current_context: null,
            get_current_display: null,
            get_current_surface: null_for,
            fetch_dispatch_entry: no_entry,
            set_egl_error: set_error,
            set_last_vendor: refuse,
            get_vendor_from_display: null_for,
            get_vendor_from_device: null_for,
            set_vendor_for_device: MaybeUninit::uninit(),
        };
        // SAFETY: the table is static.
        unsafe { glvnd::connect(&EXPORTS, null_mut()) };
    }

    fn divide(by: i32) -> Result<i32> {
        Ok(6 / by)
    }

    entry_points! {
        Owned eglDivide(by: i32) -> i32, on() = divide, else -1;
    }

    #[test]
    fn a_panic_in_an_entry_point_becomes_an_egl_error_and_the_next_call_works() {
        connect();
        // SAFETY: the table's one stub has this type.
        let stub: extern "C" fn(i32) -> i32 = unsafe { std::mem::transmute(TABLE[0].stub().unwrap()) };
        assert_eq!((stub(0), ERROR.get()), (-1, Code::BadAlloc as i32));
        assert_eq!((stub(2), ERROR.get()), (3, tokens::SUCCESS));
    }
}
