// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The log: JSON lines on standard output.

use serde_json::Value;
use std::{
    io::{self, Write},
    path::Path,
};

pub(crate) fn write(device: &Path, mut entry: Value) -> io::Result<()> {
    let name = device.file_name().unwrap_or_default();
    entry["device"] = name.to_string_lossy().into();
    writeln!(io::stdout(), "{entry}")
}
