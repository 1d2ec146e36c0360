// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The policies of the object stores.

policy! {
    /// Which logs `ftl=object` has.
    Placement {
        /// One for all.
        Combined = "combined",
        /// One for data, and one for onodes and the tree.
        Split = "split",
        /// Those two, and a journal of access times.
        SplitAtime = "split+atime",
    }
}

policy! {
    /// How `ftl=nvram` levels wear.
    NvramLevelling {
        /// By swapping objects, nodes and lines whose counters say so.
        Objects = "objects",
        /// By turning all addresses, a line at a time.
        StartGap = "start-gap",
    }
}
