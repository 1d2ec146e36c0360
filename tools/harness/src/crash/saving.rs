// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Saving a state that has failed, with the line that checks it again.

use super::check::Check;
use crate::{files, image, Device};
use anyhow::Result;
use std::{
    ffi::OsStr,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

/// One word of shell, on one line. Bytes that a terminal would not show go through `printf`.
fn quoted(text: impl AsRef<OsStr>) -> String {
    let bytes = text.as_ref().as_bytes();
    let plain = std::str::from_utf8(bytes)
        .ok()
        .filter(|text| !text.contains(char::is_control));
    match plain.and_then(|text| shlex::try_quote(text).ok()) {
        Some(word) => word.into(),
        None => {
            let escape = |&byte: &u8| match byte {
                b' '..=b'~' if !b"'\\%-".contains(&byte) => char::from(byte).to_string(),
                _ => format!("\\{byte:03o}"),
            };
            format!(
                "\"$(printf '{}')\"",
                String::from_iter(bytes.iter().map(escape))
            )
        }
    }
}

fn list_beside(image: &Path) -> PathBuf {
    let mut path = image.as_os_str().to_owned();
    path.push(".sha256");
    path.into()
}

/// A name that no file has, in the present folder if that can be written.
fn unused_path(device: &Device) -> PathBuf {
    let is_writable = files::check_writable(Path::new("./crash.img")).is_ok();
    let folder = if is_writable {
        PathBuf::new()
    } else {
        std::env::temp_dir()
    };
    let paths = (1..).map(|number| folder.join(format!("{}-crash-{number}.img", device.name)));
    let is_free = |path: &PathBuf| {
        [path, &list_beside(path)]
            .iter()
            .all(|path| path.symlink_metadata().is_err())
    };
    paths.into_iter().find(is_free).unwrap_or_default()
}

/// Saves the `state` of the `original` device, and returns where, and the line.
pub(super) fn save(
    original: &Device,
    state: &Device,
    path: Option<&Path>,
    check: &Check,
    mark: &[u8],
    synced: &[u8],
) -> Result<(PathBuf, String)> {
    let path = std::path::absolute(path.map_or_else(|| unused_path(original), PathBuf::from))?;
    image::save(state, &path)?;
    let name = (1..)
        .map(|number| format!("crashed{number}"))
        .find(|name| !Path::new("/dev").join(name).exists());
    let name = name.unwrap_or_default();
    let node = match state.nvme() {
        Some(_) => format!("$(realpath /dev/{name})"),
        None => format!("/dev/{name}"),
    };
    let mut line = format!(
        "flashbed create {name} --image {} && FLASHBED_STATE={node} FLASHBED_MARK={}",
        quoted(&path),
        quoted(OsStr::from_bytes(mark))
    );
    if check.ready.is_some() {
        files::write_file(&list_beside(&path), |file| Ok(file.write_all(synced)?))?;
        line += &format!(" FLASHBED_SYNCED={}", quoted(list_beside(&path)));
    }
    line += &format!(
        " FLASHBED_MOUNT=$(mktemp -d) sh -c {}",
        quoted(&check.script)
    );
    Ok((path, line))
}
