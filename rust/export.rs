// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The functions that other modules call. `flashbed.h` states their contracts.

use super::{
    block::Handle,
    caller::Caller,
    descriptor::Endpoint,
    ioctl::Ioctl,
    wait::{Callback, Watcher},
};
use crate::channel::Channel;
use kernel::{bindings, error::from_result, prelude::*};

/// `struct flashbed_channel`.
struct Exported {
    watchers: KVec<Pin<KBox<Watcher>>>,
    channel: Pin<KBox<Channel>>,
    caller: Caller,
}

/// # Safety
///
/// `file` is open, and `notify` is null or may be called with `context` until the channel is closed.
#[no_mangle]
unsafe extern "C" fn flashbed_open(
    file: *mut bindings::file,
    notify: Option<unsafe extern "C" fn(*mut c_void)>,
    context: *mut c_void,
) -> *mut c_void {
    let open = || -> Result<_> {
        // SAFETY: By this function's requirements.
        let channel = Channel::new(unsafe { Handle::share(file) }?)?;
        let mut exported = KBox::new(
            Exported {
                watchers: KVec::new(),
                channel,
                caller: Caller::kernel(),
            },
            GFP_KERNEL,
        )?;
        let Exported {
            watchers, channel, ..
        } = &mut *exported;
        if let Some(notify) = notify {
            for queue in channel.queues() {
                // SAFETY: By this function's requirements.
                let watcher = unsafe { Watcher::new(queue.clone(), Callback(notify, context)) }?;
                watchers.push(watcher, GFP_KERNEL)?;
            }
        }
        Ok(exported)
    };
    open().map_or_else(Error::to_ptr, |exported| KBox::into_raw(exported).cast())
}

/// # Safety
///
/// `channel` is open. `argument`, and the addresses in it, are valid as the ioctl uses them.
#[no_mangle]
unsafe extern "C" fn flashbed_call(
    channel: *mut c_void,
    ioctl: c_uint,
    argument: *mut c_void,
) -> c_long {
    // SAFETY: By this function's requirements.
    let exported = unsafe { &*channel.cast::<Exported>() };
    // SAFETY: The same. It is used up below.
    let ioctl = unsafe { Ioctl::decode(exported.caller, ioctl, argument as u64) };
    from_result(|| exported.channel.ioctl(ioctl?)) as c_long
}

/// # Safety
///
/// `channel` is open, and is not used again.
#[no_mangle]
unsafe extern "C" fn flashbed_close(channel: *mut c_void) {
    // SAFETY: By this function's requirements.
    drop(unsafe { KBox::from_raw(channel.cast::<Exported>()) });
}
