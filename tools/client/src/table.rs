//! Tables of C functions that are looked up at run time.

/// Declares a struct with, for each function, a field that is `None` if it is missing and a method that calls it.
///
/// `load` looks up the functions of the first block. Each of the optional second block waits for its own first use,
/// and is then found by the function that the block names, which must keep the promise that `load` asks for.
macro_rules! function_table {
    (
        $(#[$doc:meta])* $table:ident { $(fn $name:ident($($arg:ident: $type:ty),*) $(-> $result:ty)?;)* }
        $(at first use by $find:path {
            $(fn $lazy:ident($($lazy_arg:ident: $lazy_type:ty),*) $(-> $lazy_result:ty)?;)*
        })?
    ) => {
        $(#[$doc])*
        #[allow(non_snake_case)]
        pub struct $table {
            $(pub $name: Option<unsafe extern "C" fn($($type),*) $(-> $result)?>,)*
            $($(pub $lazy: std::sync::LazyLock<Option<unsafe extern "C" fn($($lazy_type),*) $(-> $lazy_result)?>>,)*)?
        }

        #[allow(non_snake_case, clippy::too_many_arguments)]
        impl $table {
            /// # Safety
            /// `find` must give null, or the address of the named function, valid for the rest of the process.
            pub(crate) unsafe fn load(find: impl Fn(&std::ffi::CStr) -> *const std::ffi::c_void) -> Self {
                Self {
                    $($name: function_table!(@find find, $name($($type),*) $(-> $result)?),)*
                    $($($lazy: std::sync::LazyLock::new(|| {
                        function_table!(@find $find, $lazy($($lazy_type),*) $(-> $lazy_result)?)
                    }),)*)?
                }
            }

            $(function_table!(@call $name($($arg: $type),*) $(-> $result)?);)*
            $($(function_table!(@call $lazy($($lazy_arg: $lazy_type),*) $(-> $lazy_result)?);)*)?
        }
    };

    (@find $find:expr, $name:ident($($type:ty),*) $(-> $result:ty)?) => {{
        let name = std::ffi::CStr::from_bytes_with_nul(concat!(stringify!($name), "\0").as_bytes()).expect("one NUL");
        let address = $find(name);
        // SAFETY: the address is null or that of a function with this signature, as the caller of `load` promises.
        unsafe {
            std::mem::transmute::<*const std::ffi::c_void, Option<unsafe extern "C" fn($($type),*) $(-> $result)?>>(address)
        }
    }};

    (@call $name:ident($($arg:ident: $type:ty),*) $(-> $result:ty)?) => {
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
    };
}
