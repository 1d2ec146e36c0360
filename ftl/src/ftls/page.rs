// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Page mapping: any unit can lie anywhere, at the price of a map entry for each.
//!
//! It is the part `PageMapping` with all that this offers, and nothing more.

use crate::model::parts::page_mapping::PageMapping;

pub(crate) use crate::model::parts::page_mapping::blocks_needed;

plug_in! {
    ftl {
        PageFtl: Block, Page, takes [Flash, Buffers, Gc, Pacing, Wear, Victims, Idle, Slc, Streams, Allocation, Reordering, Transactions];
        "page" "An entry in RAM for each unit";
    }
}

pub(crate) type PageFtl<P> = PageMapping<P>;
