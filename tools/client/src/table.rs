//! Tables of C functions that are looked up at run time.

/// Declares a struct with, for each function, a field that is `None` if it is missing and a method that calls it.
macro_rules! function_table {
    ($(#[$doc:meta])* $table:ident { $(fn $name:ident($($arg:ident: $type:ty),*) $(-> $result:ty)?;)* }) => {
        $(#[$doc])*
        #[allow(non_snake_case)]
        pub struct $table {
            $(pub $name: Option<unsafe extern "C" fn($($type),*) $(-> $result)?>,)*
        }

        #[allow(non_snake_case, clippy::too_many_arguments)]
        impl $table {
            /// # Safety
            /// `find` must give null, or the address of the named function, valid for the rest of the process.
            pub(crate) unsafe fn load(find: impl Fn(&std::ffi::CStr) -> *const std::ffi::c_void) -> Self {
                let find = |name: &str| find(std::ffi::CStr::from_bytes_with_nul(name.as_bytes()).expect("one NUL"));
                Self {
                    // SAFETY: the address is null or that of a function with this signature, as the caller promises.
                    $($name: unsafe {
                        std::mem::transmute::<*const std::ffi::c_void, Option<unsafe extern "C" fn($($type),*) $(-> $result)?>>(
                            find(concat!(stringify!($name), "\0")),
                        )
                    },)*
                }
            }

            $(
                /// # Safety
                /// The arguments must meet the C function's own rules.
                ///
                /// # Panics
                /// If no library offers the function.
                #[inline]
                #[track_caller]
                pub unsafe fn $name(&self, $($arg: $type),*) $(-> $result)? {
                    let function = self.$name.expect(concat!(stringify!($name), " is not offered"));
                    // SAFETY: the caller answers for the arguments.
                    unsafe { function($($arg),*) }
                }
            )*
        }
    };
}
