// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The flash translation layers. Each is a file or a folder, and a line here.

// The order is that of the setting's values, so a new one goes at the end.
plug_ins! {
    mod page;
    mod hybrid;
    mod demand;
    mod nameless;
    mod raw;
    mod fsdv;
    mod zoned;
    mod object;
    mod muninn;
    mod nvram;
}

pub use crate::model::{
    interface::{Description, Family, Interface},
    parts::store::{MAX_ATTRIBUTES, MAX_KEY, MAX_SNAPSHOTS, MAX_STEPS},
    registry::{ALL, NAMES},
    settings::ZoneLayout,
};

/// The FTLs that map logical blocks, and take writes to them in any order.
pub fn block_names() -> impl Iterator<Item = &'static str> {
    let ftls = ALL.iter().filter(|ftl| {
        !matches!(ftl.interface, Interface::Raw | Interface::Zoned) && !ftl.interface.is_store()
    });
    ftls.map(|ftl| ftl.name)
}
