// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `count_mapped`: how many units of a logical range hold data.

use crate::model::{
    drive::{Drive, Medium},
    parts::{command::Call, ftl::Ftl},
    prelude::*,
};

plug_in! {
    commands {
        5 count_mapped Logical Asks, data Absent, descriptors Absent => count;
    }
}

pub(crate) fn count<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let units = (call.address..call.address + u64::from(call.count)).map(Logical);
    let is_buffered = |unit| {
        drive
            .write_buffer
            .find(unit)
            .or(drive.page_buffer.find(unit))
            .is_some()
    };
    let holds_data = |&unit: &Logical| is_buffered(unit) || drive.ftl.holds(&drive.flash, unit);
    call.result = units.filter(holds_data).count() as u64;
    Ok(drive.now + drive.ram)
}
