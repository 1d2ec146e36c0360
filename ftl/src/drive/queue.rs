// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The settings of a kernel device's request queue.

plug_in! {}
