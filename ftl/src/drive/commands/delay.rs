// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `delay`: time that a handler's own work would take in the drive.

use crate::model::{
    drive::{Drive, Medium},
    parts::command::Call,
    prelude::*,
};

plug_in! {
    commands {
        13 delay Logical Asks Waits, data Absent, descriptors Absent => delay;
    }
}

/// The longest delay.
pub const MAX_DELAY: Nanos = Nanos(1_000_000_000);

/// Its `address` is the time, since `ftl=fsdv` takes any `argument` for a ticket.
pub(crate) fn delay<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let time = Nanos(call.address);
    require(
        time <= MAX_DELAY,
        Error::Limit("a delay is at most a second"),
    )?;
    Ok(drive.now + time)
}
