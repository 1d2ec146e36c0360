// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The memory limit of a process's control group, in either version of cgroups.

use std::{fs, path::Path};

/// The least limit of the process with this folder in `/proc`: its group's, or that of one above.
pub(crate) fn memory_limit(process: &Path) -> Option<u64> {
    let read = |name| {
        let bytes = fs::read(process.join(name)).ok()?;
        Some(String::from_utf8_lossy(&bytes).into_owned())
    };
    let (groups, mounts) = (read("cgroup")?, read("mountinfo")?);
    let limits = mounts.lines().filter_map(|mount| limit_in(mount, &groups));
    limits.min()
}

fn has_memory(list: &str) -> bool {
    list.split(',').any(|name| name == "memory")
}

/// The same in one line of `mountinfo`, if that mounts the memory controller.
fn limit_in(mount: &str, groups: &str) -> Option<u64> {
    let (places, kind) = mount.split_once(" - ")?;
    let mut kind = kind.split(' ');
    let (file, is_its_line): (_, fn(&str) -> bool) = match (kind.next()?, kind.nth(1)?) {
        ("cgroup2", _) => ("memory.max", str::is_empty),
        ("cgroup", options) if has_memory(options) => ("memory.limit_in_bytes", has_memory),
        _ => return None,
    };
    let group = groups.lines().find_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        is_its_line(controllers).then_some(Path::new(group))
    })?;
    // A container mounts its own group as the top. systemd has backslashes in names.
    let unescaped = |path: &str| path.replace("\\040", " ").replace("\\134", "\\");
    let mut places = places.split(' ').skip(3).map(unescaped);
    let (top, mount_point) = (places.next()?, places.next()?);
    let limit_of = |group: &Path| {
        let text = fs::read_to_string(Path::new(&mount_point).join(group).join(file)).ok()?;
        text.trim().parse().ok()
    };
    let below_top = group.strip_prefix(top).ok()?;
    below_top.ancestors().filter_map(limit_of).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// In `mount`, `@` is the folder that has the `files`.
    fn limit(groups: &str, mount: &str, files: &[(&str, &str)]) -> Option<u64> {
        let folder = tempfile::tempdir().unwrap();
        let mounts = format!("1 0 8:1 / / rw - ext4 /dev/sda1 rw\n2 1 0:2 {mount}\n");
        let mounts = mounts.replace('@', folder.path().to_str().unwrap());
        for (name, text) in [("cgroup", groups), ("mountinfo", &mounts)]
            .iter()
            .chain(files)
        {
            let path = folder.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        memory_limit(folder.path())
    }

    #[test]
    fn the_least_limit_of_a_group_and_its_ancestors_holds() {
        let mount = "/ @ rw shared:9 - cgroup2 cgroup2 rw";
        let files = [
            ("job/memory.max", "5000\n"),
            ("job/step/memory.max", "7000\n"),
            ("job/step/task/memory.max", "max\n"),
            ("other/memory.max", "1000\n"),
            ("free/memory.max", "max\n"),
        ];
        assert_eq!(limit("0::/job/step/task\n", mount, &files), Some(5000));
        assert_eq!(limit("0::/free\n", mount, &files), None);
    }

    #[test]
    fn a_container_finds_its_limit_at_the_top_of_version_1() {
        let groups = "5:cpu:/other\n4:blkio,memory:/docker/a\\x2db\n0::/\n";
        let mount = "/docker/a\\134x2db @/memory rw - cgroup cgroup rw,blkio,memory";
        let files = [("memory/memory.limit_in_bytes", "3000\n")];
        assert_eq!(limit(groups, mount, &files), Some(3000));
    }
}
