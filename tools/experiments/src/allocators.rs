// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Figure 5 of *A Performance Model and Space Allocation Schemes for SSDs*.

use crate::{
    files::postmark::Aged,
    row::{
        Job,
        Published::{Nothing, Trend},
        Rows,
    },
};
use nwfs::Allocator::{Clock, Ext2, Greedy};

pub(crate) fn add(rows: &mut Rows) {
    let figures = [
        (0, "time, s", Nothing),
        (1, "full merges", Nothing),
        (2, "partial merges", Nothing),
    ];
    for percent in [30, 50, 70] {
        let job = |allocator| Aged { allocator, percent };
        for (name, allocator) in [("ext2", Ext2), ("greedy", Greedy), ("clock", Clock)] {
            let label = format!("{name}, {percent}% full");
            rows.add_each(&label, job(allocator), &figures);
            if allocator != Ext2 {
                let times = [job(allocator).figure(0), job(Ext2).figure(0)];
                let quantity = format!("{label}: saved over ext2, %");
                rows.add_below(quantity, times, Trend("50 to 67"));
            }
        }
    }
}
