// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a file system in Rust does with nameless writes, in small: `flashbed_bio_sample.c` in safe code.
//!
//! ```sh
//! flashbed create sample --ftl nameless
//! insmod flashbed_rust_sample.ko && rmmod flashbed_rust_sample
//! ```
//!
//! Loading writes each slot, and overwrites the first few until the device has migrated the cold rest.
//! Unloading checks all the data, and frees it. Neither waits for its last commands.

#![deny(unsafe_code)]

// A module outside the checkout has `include!(env!("FLASHBED_RUST"));` here.
include!("../rust/flashbed.rs");

use flashbed::{
    plugged, Channel, Command, Data, EndIo, Listener, Listening, Outcome, Request, Segments, Unit,
    Upcall, Upcalls,
};
use kernel::{
    new_mutex,
    prelude::*,
    sync::{
        atomic::{Atomic, Relaxed},
        Arc, Mutex,
    },
};

module! {
    type: Sample,
    name: "flashbed_rust_sample",
    description: "Sample client of flashbed's commands on bios, for /dev/sample",
    license: "Dual MIT/GPL",
    params: {
        rounds: u32 {
            default: 500,
            description: "How often to overwrite the hot slots",
        },
    },
}

const SLOTS: u8 = 128;
const HOT_SLOTS: usize = 8;

static MIGRATIONS: Atomic<u32> = Atomic::new(0);
static FREED: Atomic<u32> = Atomic::new(0);

/// A block of a file. Its request's one unit is the pointer to it. The lock is held only to start a
/// command: whoever takes it next waits for that command as they look at the request.
type Slot = Pin<KBox<Mutex<Request<KVec<u8>>>>>;

struct Volume {
    channel: Channel,
    slots: KVec<Slot>,
    /// Made beforehand, since writes may have to wait for it.
    acknowledgement: Pin<KBox<Mutex<Request<()>>>>,
}

impl Volume {
    fn new(channel: Channel) -> Result<Self> {
        let (unit_bytes, mut slots) = (channel.info()?.unit_bytes as usize, KVec::new());
        for index in 0..SLOTS {
            let data = KVec::from_elem(index, unit_bytes, GFP_KERNEL)?;
            let mut request = Request::new(data, 1, 1, GFP_KERNEL)?;
            // The metadata says whose the unit is.
            request.units()[0].metadata[0] = index;
            slots.push(KBox::pin_init(new_mutex!(request), GFP_KERNEL)?, GFP_KERNEL)?;
        }
        let acknowledgement = Request::new((), 1, 0, GFP_KERNEL)?;
        Ok(Self {
            channel,
            slots,
            acknowledgement: KBox::pin_init(new_mutex!(acknowledgement), GFP_KERNEL)?,
        })
    }

    /// Starts a command on each of the first `count` slots, once its last has ended well.
    fn start(&self, count: usize, command: Command, prepare: impl Fn(&mut [u8])) -> Result {
        plugged(|| {
            for slot in self.slots.iter().take(count) {
                let mut request = slot.lock();
                request.wait().status?;
                prepare(request.data());
                request.start(&self.channel, command);
            }
            Ok(())
        })
    }

    fn follow(&self, moved: Unit) -> Result {
        let slot = self.slots.get(usize::from(moved.metadata[0]));
        let mut request = slot.ok_or(ENOENT)?.lock();
        // This waits for a write in flight, whose name a migration can overtake.
        let pointer = &mut request.units()[0];
        if pointer.stamp != moved.stamp {
            return Ok(());
        }
        pointer.address = moved.address;
        // A file system would commit the new pointer before this.
        let mut acknowledgement = self.acknowledgement.lock();
        acknowledgement.units()[0] = moved;
        let outcome = acknowledgement.execute(&self.channel, Command::acknowledge(1));
        outcome.status?;
        MIGRATIONS.fetch_add(1, Relaxed);
        Ok(())
    }

    fn check_and_free(&self) -> Result {
        self.start(SLOTS.into(), Command::physical_read(1), |data| {
            data.fill(0xff)
        })?;
        for (index, slot) in (0..SLOTS).zip(&self.slots) {
            let mut request = slot.lock();
            request.wait().status?;
            if request.data().iter().any(|&byte| byte != index) {
                return Err(EIO);
            }
            let mut free = Request::new(Freeing, 1, 0, GFP_KERNEL)?;
            free.units()[0] = core::mem::take(&mut request.units()[0]);
            free.submit(&self.channel, Command::free(1));
        }
        Ok(())
    }
}

impl Listener for Volume {
    fn channel(&self) -> &Channel {
        &self.channel
    }

    fn upcalls(&self, upcalls: Upcalls<'_>) {
        for upcall in upcalls {
            if let Upcall::Migration { unit, .. } = upcall {
                if let Err(error) = self.follow(unit) {
                    pr_info!("a migration stays pending: {error:?}\n");
                }
            }
        }
    }
}

/// A free that nobody waits for.
struct Freeing;

impl Data for Freeing {
    fn add_to<'a>(&'a mut self, _: &mut Segments<'a>) -> Result {
        Ok(())
    }
}

impl EndIo for Freeing {
    fn end_io(_: Request<Self>, outcome: Outcome) {
        FREED.fetch_add(outcome.done, Relaxed);
    }
}

struct Sample(Option<Listening<Volume>>);

impl kernel::Module for Sample {
    fn init(_: &'static ThisModule) -> Result<Self> {
        let volume = Volume::new(Channel::open_path(c"/dev/sample")?)?;
        let listening = Listening::start(Arc::new(volume, GFP_KERNEL)?)?;
        let volume = listening.listener();
        volume.start(SLOTS.into(), Command::nameless_write(1), |_| ())?;
        // `value` gives a number or a reference, depending on the kernel.
        #[allow(clippy::needless_borrow)]
        for _ in 0..u32::clone(&module_parameters::rounds.value()) {
            volume.start(HOT_SLOTS, Command::nameless_overwrite(1), |_| ())?;
        }
        Ok(Self(Some(listening)))
    }
}

impl Drop for Sample {
    fn drop(&mut self) {
        // Closing the channel, with the volume, waits for the frees.
        let checked = self.0.take().map(|all| all.listener().check_and_free());
        match checked {
            Some(Err(error)) => pr_info!("failed with error {}\n", error.to_errno()),
            _ => pr_info!(
                "all data is right, after {} migrations; {} units freed\n",
                MIGRATIONS.load(Relaxed),
                FREED.load(Relaxed)
            ),
        }
    }
}
