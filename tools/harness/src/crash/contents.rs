// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Telling states apart by what they hold, so that equal ones are checked once.
//!
//! A state's fingerprint is the XOR of a term for each *cell* of the device that differs from the start. That of a cut
//! which loses nothing is known for each point, and a loss changes only the terms of its own cells.

use super::history::{Crash, History};
use flashbed_ftl::drive::{
    commands::{Scope, Spec},
    crash::{Kind, Logged},
    Extent,
};
use std::{
    collections::{BTreeMap, HashMap},
    hash::{BuildHasher, Hash},
};

const SECTOR: usize = 512;

/// The same in every run.
pub(super) fn hash(value: impl Hash) -> u64 {
    foldhash::quality::FixedState::default().hash_one(value)
}

/// The drive as it was when its log began.
pub trait Start {
    /// Fills `out` from the byte `offset` on. Returns whether it could.
    fn read(&mut self, offset: u64, out: &mut [u8]) -> bool;

    /// Whether anything in `extent` may be other than zero.
    fn may_hold_data(&mut self, extent: Extent) -> bool;
}

/// The data of a log, as a hash of each sector.
#[derive(Default)]
pub struct Hashes(Vec<Vec<u64>>);

impl Hashes {
    /// Adds the next entry.
    pub fn push(&mut self, data: &[u8]) {
        self.0.push(data.chunks(SECTOR).map(hash).collect());
    }
}

/// What an entry has put into a cell.
struct Version {
    entry: usize,
    atom: Option<usize>,
    /// 0 if that is what the cell held at the start.
    term: u64,
}

/// The fingerprints of a log's states.
pub struct Contents {
    /// The versions of each cell, in their order.
    cells: Vec<Vec<Version>>,
    /// For each atom.
    cells_of: Vec<Vec<usize>>,
    /// For each point, with nothing lost.
    whole: Vec<u64>,
}

/// Whether it changes logical blocks or zones in a way that their hashes do not show.
fn changes_blocks_unseen(logged: &Logged) -> bool {
    match logged.kind {
        Kind::Command => {
            Spec::numbered(logged.subtype).is_none_or(|spec| spec.scope != Scope::Nameless)
        }
        kind => matches!(
            kind,
            Kind::ZoneReset | Kind::ZoneResetAll | Kind::ZoneFinish
        ),
    }
}

/// The hash that each cell which is ever written has at the start. It is `None` in a sequential zone, where even zeros
/// move the write pointer.
fn first_hashes(
    history: &History,
    cell_bytes: u64,
    start: &mut dyn Start,
) -> BTreeMap<u64, Option<u64>> {
    let mut hashes = BTreeMap::new();
    let mut bytes = Vec::new();
    for entry in history
        .entries
        .iter()
        .filter(|entry| entry.logged.kind.writes())
    {
        let Extent { offset, len } = entry.logged.extent;
        let cells = (offset..offset + len).step_by(cell_bytes as usize);
        if cells.clone().all(|cell| hashes.contains_key(&cell)) {
            continue;
        }
        bytes.resize(len as usize, 0);
        let is_known = entry.zone.is_none() && start.read(offset, &mut bytes);
        for (cell, data) in cells.zip(bytes.chunks(cell_bytes as usize)) {
            let sectors = Vec::from_iter(data.chunks(SECTOR).map(hash));
            hashes.insert(cell, is_known.then(|| hash((&sectors[..], 0))));
        }
    }
    hashes
}

impl Contents {
    /// Those of `history`, whose data has these `hashes`.
    pub fn new(history: &History, hashes: &Hashes, start: &mut dyn Start) -> Self {
        let borders = history
            .entries
            .iter()
            .map(|entry| entry.logged.extent.offset | entry.logged.extent.len);
        let cell_bytes = 1u64
            << borders
                .fold(history.atom_bytes | 4096, |all, bits| all | bits)
                .trailing_zeros();
        let first = first_hashes(history, cell_bytes, start);
        let written = BTreeMap::from_iter(
            first
                .into_iter()
                .enumerate()
                .map(|(cell, (offset, hash))| (offset, (cell, hash))),
        );
        let zeros = vec![hash(&[0u8; SECTOR][..]); cell_bytes as usize / SECTOR];
        let mut contents = Self {
            cells: Vec::from_iter(written.iter().map(|_| Vec::new())),
            cells_of: vec![Vec::new(); history.atoms.len()],
            whole: vec![0],
        };
        // A cell for what each range that is discarded holds beside those.
        let mut discarded = HashMap::new();
        // After a change that is not seen, equal data need not mean an equal state.
        let (mut sum, mut unseen) = (0, 0);
        for (index, entry) in history.entries.iter().enumerate() {
            let (kind, extent) = (entry.logged.kind, entry.logged.extent);
            let atom_at = |offset: u64| match kind.writes() {
                true => entry.atoms.clone().nth(
                    (offset / history.atom_bytes - extent.offset / history.atom_bytes) as usize,
                ),
                false => entry.atoms.clone().next(),
            };
            if kind.writes() || kind.can_be_lost() {
                for (&offset, &(cell, first)) in
                    written.range(extent.offset..extent.offset + extent.len)
                {
                    let sectors = match kind.writes() {
                        true => {
                            &hashes.0[index][(offset - extent.offset) as usize / SECTOR..]
                                [..zeros.len()]
                        }
                        false => &zeros,
                    };
                    let term = hash((cell, Some(hash((sectors, unseen))))) ^ hash((cell, first));
                    sum ^= contents.add(
                        cell,
                        Version {
                            entry: index,
                            atom: atom_at(offset),
                            term,
                        },
                    );
                }
            }
            if kind.can_be_lost() && !kind.writes() && (unseen > 0 || start.may_hold_data(extent)) {
                let cell = *discarded
                    .entry((extent.offset, extent.len))
                    .or_insert_with(|| {
                        contents.cells.push(Vec::new());
                        contents.cells.len() - 1
                    });
                sum ^= contents.add(
                    cell,
                    Version {
                        entry: index,
                        atom: atom_at(0),
                        term: hash((cell, unseen)),
                    },
                );
            }
            unseen += i32::from(changes_blocks_unseen(&entry.logged));
            // A drive that decides itself what is lost may keep more after any entry but a mark.
            if changes_blocks_unseen(&entry.logged)
                || kind == Kind::Command
                || history.is_opaque && kind != Kind::Mark
            {
                sum ^= hash(("entry", index));
            }
            contents.whole.push(sum);
        }
        contents
    }

    /// Returns how that changes the fingerprint.
    fn add(&mut self, cell: usize, version: Version) -> u64 {
        let change = version.term ^ self.cells[cell].last().map_or(0, |old| old.term);
        if let Some(atom) = version.atom {
            self.cells_of[atom].push(cell);
        }
        self.cells[cell].push(version);
        change
    }

    /// States with the same fingerprint hold the same.
    pub fn fingerprint(&self, crash: &Crash) -> u64 {
        let mut cells = Vec::from_iter(crash.lost.iter().flat_map(|&atom| &self.cells_of[atom]));
        cells.sort_unstable();
        cells.dedup();
        cells
            .into_iter()
            .fold(self.whole[crash.point], |sum, &cell| {
                let versions = &self.cells[cell];
                let versions =
                    &versions[..versions.partition_point(|version| version.entry < crash.point)];
                let kept = versions
                    .iter()
                    .rfind(|version| !version.atom.is_some_and(|atom| crash.loses(atom)));
                sum ^ versions.last().map_or(0, |newest| newest.term)
                    ^ kept.map_or(0, |kept| kept.term)
            })
    }
}
