// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The functions that other modules call. `flashbed.h` and `flashbed_bio.h` state their contracts.

use super::{
    abi::{flashbed_subscription, flashbed_unit, FLASHBED_IOC_SUBSCRIBE},
    bio_abi::{flashbed_io, flashbed_listener_t},
    block::{
        bio::{Port, Unit},
        Handle,
    },
    caller::Caller,
    descriptor::Endpoint,
    ioctl::Ioctl,
    listener::Listener,
    wait::{Callback, Watcher},
};
use crate::{channel::Channel, device::Device, model::types::Descriptor};
use core::mem::offset_of;
use kernel::{
    bindings,
    error::{from_result, to_result},
    new_mutex,
    prelude::*,
    sync::Mutex,
};

// SAFETY: It holds only integers, without padding, and at the same places.
unsafe impl Unit for Descriptor {}
static_assert!(
    size_of::<Descriptor>() == size_of::<flashbed_unit>()
        && align_of::<Descriptor>() == align_of::<flashbed_unit>()
        && offset_of!(Descriptor, name.stamp) == offset_of!(flashbed_unit, stamp)
        && offset_of!(Descriptor, ticket) == offset_of!(flashbed_unit, ticket)
        && offset_of!(Descriptor, metadata) == offset_of!(flashbed_unit, metadata)
);

/// `struct flashbed_channel`. The port goes first, so that no bio outlives the rest.
struct Exported {
    port: Port<Device>,
    listener: Pin<KBox<Mutex<Option<Listener>>>>,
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
                // SAFETY: By this function's requirements.
                port: unsafe { Port::new(file) }?,
                listener: KBox::pin_init(new_mutex!(None), GFP_KERNEL)?,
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
pub(super) unsafe extern "C" fn flashbed_call(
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
/// `channel` is open. `bio`, `io` and its units are valid, and are the driver's until the bio ends.
#[no_mangle]
unsafe extern "C" fn flashbed_submit_bio(
    channel: *mut c_void,
    bio: *mut bindings::bio,
    io: *mut flashbed_io,
) {
    // SAFETY: By this function's requirements.
    let Exported { port, channel, .. } = unsafe { &*channel.cast::<Exported>() };
    // SAFETY: The same.
    unsafe { port.submit(&**channel, bio, io) };
}

/// # Safety
///
/// `channel` is open, and `function` may be called with `context` until the listening ends.
#[no_mangle]
unsafe extern "C" fn flashbed_listen(
    channel: *mut c_void,
    kinds: u32,
    function: Option<flashbed_listener_t>,
    context: *mut c_void,
) -> c_int {
    // SAFETY: By this function's requirements.
    let exported = unsafe { &*channel.cast::<Exported>() };
    from_result(|| {
        let function = function.ok_or(EINVAL)?;
        let mut listener = exported.listener.lock();
        if listener.is_some() {
            return Err(EBUSY);
        }
        let mut wanted = flashbed_subscription {
            kinds,
            ..Default::default()
        };
        let wakes = exported.port.driver().upcalls.clone();
        // SAFETY: By this function's requirements. Closing the channel ends the listening first.
        unsafe {
            let status = flashbed_call(channel, FLASHBED_IOC_SUBSCRIBE, (&raw mut wanted).cast());
            to_result(status as c_int)?;
            *listener = Some(Listener::new(channel, wakes, function, context)?);
        }
        Ok(0)
    })
}

/// # Safety
///
/// `channel` is open.
#[no_mangle]
unsafe extern "C" fn flashbed_unlisten(channel: *mut c_void) {
    // SAFETY: By this function's requirements.
    let exported = unsafe { &*channel.cast::<Exported>() };
    // Not under the lock, whose holders allocate: reclaim may wait for the listener.
    let listener = exported.listener.lock().take();
    drop(listener);
}

/// # Safety
///
/// `channel` is open, and is not used again.
#[no_mangle]
unsafe extern "C" fn flashbed_close(channel: *mut c_void) {
    // SAFETY: By this function's requirements. The listener, which may use the channel, has ended.
    unsafe {
        flashbed_unlisten(channel);
        drop(KBox::from_raw(channel.cast::<Exported>()));
    }
}
