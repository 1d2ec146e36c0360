// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Chooses the trace among the files of an archive or a folder, by their names.

use crate::list;
use anyhow::{bail, Result};
use std::collections::HashSet;

/// How the names of the files that come with a published trace begin, and how they end.
const PAPERS: [&str; 8] = [
    ".",
    "readme",
    "license",
    "licence",
    "copying",
    "disclaimer",
    "md5",
    "sha256",
];
const PAPER_ENDINGS: [&str; 5] = [".md", ".md5", ".sha256", ".pdf", ".html"];

fn base_name(name: &str) -> &str {
    name.rsplit('/').next().unwrap_or(name)
}

fn is_paper(name: &str) -> bool {
    let name = base_name(name).to_lowercase();
    PAPERS.iter().any(|start| name.starts_with(start))
        || PAPER_ENDINGS.iter().any(|end| name.ends_with(end))
}

pub(super) fn is_archive(name: &str) -> bool {
    let name = name.to_lowercase();
    let is_ending = |part| ["tar", "tgz", "tbz2", "txz", "zip"].contains(&part);
    name.split('.').skip(1).any(is_ending)
}

/// The `sda`, the 3 and the `.gz` of `sda.blktrace.3.gz`.
pub(super) fn per_cpu(name: &str) -> Option<(&str, u32, &str)> {
    let (stem, rest) = name.rsplit_once(".blktrace.")?;
    let (cpu, ending) = rest.split_at(rest.find('.').unwrap_or(rest.len()));
    let is_packing = ["", ".gz", ".zst", ".bz2", ".xz"].contains(&ending);
    Some((stem, cpu.parse().ok().filter(|_| is_packing)?, ending))
}

/// What the files of one blktrace have in common, or the name of any other.
fn title(name: &str) -> &str {
    per_cpu(name).map_or(name, |(stem, ..)| stem)
}

/// The positions of a blktrace's files, by CPU. `name` is one of them, or their stem.
pub(super) fn group_of(names: &[String], name: &str) -> Vec<usize> {
    let files = names.iter().enumerate();
    let files = files.filter_map(|(index, other)| Some((index, per_cpu(other)?)));
    let mut group = Vec::from_iter(files.filter(|(_, (stem, ..))| *stem == title(name)));
    // A file may lie beside its compressed copy.
    group.sort_by_key(|&(_, (_, cpu, ending))| (cpu, ending));
    group.dedup_by_key(|&mut (_, (_, cpu, _))| cpu);
    group.into_iter().map(|(index, _)| index).collect()
}

/// What a message calls the files `chosen`.
pub(super) fn shown(names: &[String], chosen: &[usize]) -> String {
    match chosen {
        [only] => names[*only].escape_debug().to_string(),
        _ => format!("{}.blktrace.*", title(&names[chosen[0]]).escape_debug()),
    }
}

/// The positions of the trace that `member` names, or else of the only one.
pub(super) fn choose(names: &[String], member: Option<&str>) -> Result<Vec<usize>> {
    // The first file of each trace that `fits`.
    let traces =
        |fits: &dyn Fn(&str) -> bool| {
            let mut stems = HashSet::new();
            let found = (0..names.len()).filter(|&index| fits(&names[index]));
            Vec::from_iter(found.filter(|&index| {
                per_cpu(&names[index]).is_none_or(|(stem, ..)| stems.insert(stem))
            }))
        };
    let titles = |traces: &[usize]| list(traces.iter().map(|&index| title(&names[index])));
    let all = traces(&|name| !is_paper(name));
    let found = match member.map(|member| member.strip_prefix("./").unwrap_or(member)) {
        None => all,
        Some(member) => {
            let is_short = |name: &str| {
                let (name, member) = (base_name(name).to_lowercase(), member.to_lowercase());
                let rest = name.strip_prefix(&member);
                rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
            };
            let exact = traces(&|name| name == member || title(name) == member);
            let found = if exact.is_empty() {
                traces(&is_short)
            } else {
                exact
            };
            if found.is_empty() {
                bail!("it has no file {member:?}, but {}", titles(&all));
            }
            found
        }
    };
    match found[..] {
        [] => bail!("it holds no trace"),
        [only] if per_cpu(&names[only]).is_some() => Ok(group_of(names, &names[only])),
        [only] => Ok(vec![only]),
        _ => bail!(
            "it holds {} files; choose one with --member: {}",
            found.len(),
            titles(&found)
        ),
    }
}
