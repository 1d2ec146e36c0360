// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Mounts the extension that `FLASHBED_EXTEND` names, as Kbuild does for the module.

fn main() {
    println!("cargo::rerun-if-env-changed=FLASHBED_EXTEND");
    println!("cargo::rustc-check-cfg=cfg(flashbed_extension)");
    if std::env::var_os("FLASHBED_EXTEND").is_some_and(|folder| !folder.is_empty()) {
        println!("cargo::rustc-cfg=flashbed_extension");
    }
}
