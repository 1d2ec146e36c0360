// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Which of the kernel's disks is which device. One with `interface=nvme` has the name that the NVMe core gives it.

use serde_json::{json, Value};
use std::{
    fmt, fs, io,
    path::{Path, PathBuf},
    str::FromStr,
};

/// Where a device with `interface=nvme` is in `/dev`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NvmeNodes {
    /// Its controller, such as `/dev/nvme0`.
    pub controller: PathBuf,
    /// The identifier of its namespace.
    pub nsid: u32,
    /// That namespace's block device, such as `/dev/nvme0n1`.
    pub block: PathBuf,
    /// Its character device for passthrough, such as `/dev/ng0n1`.
    pub generic: PathBuf,
    /// The identifier and the character device of its Key Value namespace, if it has one.
    pub key_value: Option<(u32, PathBuf)>,
    /// How many the controller has in all.
    pub(crate) namespaces: usize,
}

impl NvmeNodes {
    /// As `flashbed list --json` has them.
    pub fn to_json(&self) -> Value {
        let key_value = self.key_value.as_ref();
        json!({
            "controller": self.controller,
            "nsid": self.nsid,
            "block": self.block,
            "generic": self.generic,
            "key_value": key_value.map(|(nsid, generic)| json!({"nsid": nsid, "generic": generic})),
        })
    }
}

impl fmt::Display for NvmeNodes {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [controller, block, generic] =
            [&self.controller, &self.block, &self.generic].map(|path| path.display());
        write!(
            out,
            "namespace {} of {controller}: {block} and {generic}",
            self.nsid
        )?;
        self.key_value.iter().try_for_each(|(nsid, node)| {
            write!(out, "; its keys are namespace {nsid}: {}", node.display())
        })
    }
}

/// The folders with an entry for each disk.
#[derive(Clone, Copy)]
pub(crate) struct Disks<'a> {
    pub(crate) sysfs: &'a Path,
    nodes: &'a Path,
}

fn names_in(folder: &Path) -> io::Result<impl Iterator<Item = String>> {
    Ok(fs::read_dir(folder)?.filter_map(|entry| entry.ok()?.file_name().into_string().ok()))
}

fn target_of(link: &Path) -> Option<String> {
    Some(link.read_link().ok()?.file_name()?.to_str()?.into())
}

impl Disks<'static> {
    pub(crate) fn system() -> Self {
        Self {
            sysfs: Path::new("/sys/class/block"),
            nodes: Path::new("/dev"),
        }
    }
}

impl Disks<'_> {
    /// The kernel's names, with those of partitions and of other drivers' disks.
    pub(crate) fn all(self) -> io::Result<impl Iterator<Item = String>> {
        names_in(self.sysfs)
    }

    /// The name of the device that `disk` is, if it is the module's.
    pub(crate) fn owner(self, disk: &str) -> Option<String> {
        let folder = self.sysfs.join(disk).join("flashbed");
        match fs::read_to_string(folder.join("name")) {
            Ok(name) => Some(name.trim_end().into()),
            // An older module lacks the file, and has only disks of its own.
            Err(_) => (self.nsid(disk).is_none() && folder.exists()).then(|| disk.into()),
        }
    }

    /// The disk of the device `name`. Its link only saves the search, since anyone could have made that.
    pub(crate) fn of(self, name: &str) -> Option<String> {
        let is_its = |disk: &String| self.owner(disk).is_some_and(|owner| owner == name);
        Some(name.into())
            .filter(is_its)
            .or_else(|| target_of(&self.nodes.join(name)).filter(is_its))
            .or_else(|| self.all().ok()?.find(is_its))
    }

    fn number<T: FromStr>(self, disk: &str, file: &str) -> Option<T> {
        let text = fs::read_to_string(self.sysfs.join(disk).join(file)).ok()?;
        text.trim_end().parse().ok()
    }

    fn nsid(self, disk: &str) -> Option<u32> {
        self.number(disk, "nsid")
    }

    /// Those of `disk`, if it is a namespace.
    pub(crate) fn nvme(self, disk: &str) -> Option<NvmeNodes> {
        let (nsid, controller) = (self.nsid(disk)?, self.sysfs.join(disk).join("device"));
        let generic = |disk: &str| self.nodes.join(disk.replacen("nvme", "ng", 1));
        let siblings = names_in(&controller).ok()?;
        let mut siblings = Vec::from_iter(siblings.filter(|disk| self.nsid(disk).is_some()));
        // A Key Value namespace is a hidden disk, which is added just before the other of its device.
        siblings.sort_by_cached_key(|disk| self.number::<u64>(disk, "diskseq"));
        let previous = siblings.iter().take_while(|&other| other != disk).last();
        let keys = previous.filter(|disk| self.number(disk, "hidden") == Some(1));
        Some(NvmeNodes {
            controller: self.nodes.join(target_of(&controller)?),
            nsid,
            block: self.nodes.join(disk),
            generic: generic(disk),
            key_value: keys.and_then(|disk| Some((self.nsid(disk)?, generic(disk)))),
            namespaces: siblings.len(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::os::unix::fs::symlink;

    #[test]
    fn only_the_module_says_whose_a_disk_is() {
        let root = tempfile::tempdir().unwrap();
        let (sysfs, nodes) = (&root.path().join("block"), &root.path().join("dev"));
        for (file, text) in [
            ("old/flashbed/stats", ""),
            ("own/flashbed/name", "own\n"),
            ("nvme0n1/nsid", "1\n"),
            ("nvme1n1/flashbed/name", "linked\n"),
            ("nvme2n1/flashbed/name", "misled\n"),
            ("nvme3n1/flashbed/name", "unlinked\n"),
        ] {
            let path = sysfs.join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        fs::create_dir(nodes).unwrap();
        for (link, disk) in [
            ("linked", "nvme1n1"),
            ("misled", "nvme0n1"),
            ("real", "nvme0n1"),
            ("alias", "nvme1n1"),
            ("older", "old"),
        ] {
            symlink(disk, nodes.join(link)).unwrap();
        }

        let disks = Disks { sysfs, nodes };
        for (name, disk) in [
            ("old", "old"),
            ("own", "own"),
            ("linked", "nvme1n1"),
            ("misled", "nvme2n1"),
            ("unlinked", "nvme3n1"),
        ] {
            assert_eq!(disks.of(name).as_deref(), Some(disk));
            assert_eq!(disks.owner(disk).as_deref(), Some(name));
        }
        for name in ["nvme0n1", "nvme1n1", "real", "alias", "older"] {
            assert_eq!(disks.of(name), None, "{name}");
        }
        assert_eq!(disks.owner("nvme0n1"), None);
    }
}
