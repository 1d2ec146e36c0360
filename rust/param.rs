// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Module parameters that hold text.

use core::cell::UnsafeCell;
use kernel::{bindings, module_param::KernelParam, prelude::*, str::as_char_ptr_in_const_context};

/// Where the kernel keeps the text of one parameter.
///
/// # Invariants
///
/// It is null, or a C string that lasts as long as the module.
pub(crate) struct Text(UnsafeCell<*const c_char>);

// SAFETY: The parameter has no sysfs file, so it is written only before the module's code runs.
unsafe impl Sync for Text {}

impl Text {
    pub(crate) const fn new() -> Self {
        Self(UnsafeCell::new(core::ptr::null()))
    }

    /// The entry that makes the kernel fill this in. It frees the text at unloading.
    pub(crate) const fn entry(&'static self, name: &'static CStr) -> KernelParam {
        KernelParam::new(bindings::kernel_param {
            name: as_char_ptr_in_const_context(name),
            mod_: (&raw const bindings::__this_module).cast_mut(),
            ops: &raw const bindings::param_ops_charp,
            perm: 0,
            level: -1,
            flags: 0,
            __bindgen_anon_1: bindings::kernel_param__bindgen_ty_1 {
                arg: self.0.get().cast(),
            },
        })
    }

    pub(crate) fn get(&'static self) -> Option<&'static CStr> {
        // SAFETY: Nothing writes to it any more.
        let text = unsafe { *self.0.get() };
        // SAFETY: By the invariant, it is a C string unless it is null.
        (!text.is_null()).then(|| unsafe { CStr::from_char_ptr(text) })
    }
}

/// Declares a parameter, and evaluates to its text if it was given.
macro_rules! text_param {
    ($name:ident, $description:literal) => {{
        static TEXT: $crate::sys::param::Text = $crate::sys::param::Text::new();

        #[allow(unsafe_code)]
        #[link_section = "__param"]
        #[used(compiler)]
        static ENTRY: ::kernel::module_param::KernelParam =
            TEXT.entry(::kernel::c_str!(stringify!($name)));

        const LINE: &[u8] = concat!("parm=", stringify!($name), ":", $description, "\0").as_bytes();
        #[allow(unsafe_code)]
        #[link_section = ".modinfo"]
        #[used(compiler)]
        static INFO: [u8; LINE.len()] = *LINE.first_chunk().unwrap();

        TEXT.get()
    }};
}
pub(crate) use text_param;
