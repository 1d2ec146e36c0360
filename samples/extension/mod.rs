// SPDX-License-Identifier: GPL-2.0 OR MIT

// The extension's plug-ins: a file each, or a folder.
plug_ins! {
    mod sample;
    mod windowed;
}
