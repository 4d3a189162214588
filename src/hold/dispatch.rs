//! Mesa's dispatch table for this thread, reached through functions that are private to Mesa.

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_int, c_uint};
use std::sync::LazyLock;

use libloading::os::unix::Library;

use crate::host::loaded_library;

pub struct Glapi {
    library: Library,
    /// Mesa 25 put `_mesa` before each name.
    prefix: &'static str,
    set_dispatch: unsafe extern "C" fn(usize),
    get_proc_offset: unsafe extern "C" fn(*const c_char) -> c_int,
    pub slots: usize,
}

/// `None` if Mesa lacks any of them. Only a program that holds a context comes here.
pub static GLAPI: LazyLock<Option<Glapi>> =
    LazyLock::new(|| ["_mesa_glapi", "_glapi"].into_iter().find_map(Glapi::find));

impl Glapi {
    fn find(prefix: &'static str) -> Option<Self> {
        let name = |name| format!("{prefix}_{name}").into_bytes();
        // SAFETY: Mesa is loaded for good, and these are the types that its functions have had since they were added.
        let glapi = unsafe {
            let library = loaded_library("libEGL_mesa.so.0".as_ref())?;
            let slots =
                library.get::<unsafe extern "C" fn() -> c_uint>(&name("get_dispatch_table_size")).ok()?() as usize;
            let (set_dispatch, get_proc_offset) =
                (*library.get(&name("set_dispatch")).ok()?, *library.get(&name("get_proc_offset")).ok()?);
            Self { library, prefix, set_dispatch, get_proc_offset, slots }
        };
        glapi.table().map(|_| glapi)
    }

    /// The address of this thread's table. Mesa 26 has no function for it, only the thread-local variable.
    pub fn table(&self) -> Option<usize> {
        // Kept, since `dlsym` waits for any other thread's `dlopen`.
        thread_local!(static VARIABLE: Cell<Option<*const usize>> = const { Cell::new(None) });
        // SAFETY: the variable holds a pointer, and `dlsym` gives the address of this thread's, which does not move.
        unsafe {
            let find = || self.library.get(format!("{}_tls_Dispatch", self.prefix).as_bytes()).ok().map(|it| *it);
            VARIABLE.set(VARIABLE.get().or_else(find));
            VARIABLE.get().map(|variable| *variable)
        }
    }

    /// # Safety
    /// `table` has a function for each slot for as long as it is set. 0 is Mesa's table for a thread with no context.
    pub unsafe fn set_table(&self, table: usize) {
        // SAFETY: the caller's contract.
        unsafe { (self.set_dispatch)(table) }
    }

    pub fn slot(&self, name: &CStr) -> Option<usize> {
        // SAFETY: the name is terminated.
        usize::try_from(unsafe { (self.get_proc_offset)(name.as_ptr()) }).ok().filter(|slot| *slot < self.slots)
    }
}
