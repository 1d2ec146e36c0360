// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Which states are checked, and in what order.
//!
//! The *landmarks* are the start, the end, and the states right after each flush, FUA write and mark. The others lie in
//! *windows*: each is the last point before some writes become durable or a mark moves on, with all that is volatile there.
//! The windows take turns, so the likeliest state of each comes before the second likeliest of any.

use super::{
    contents::{hash, Contents},
    history::{Crash, History},
};
use flashbed_ftl::drive::crash::Kind;
use std::collections::{HashMap, HashSet, VecDeque};

/// The turns of a window before it goes through all of its states, if those are few.
const LIKELY_TURNS: usize = 16;
/// A window with too many states for that ends after so many turns in a row without a new one.
const MAX_MISSES: usize = 64;

struct Window {
    point: usize,
    turn: usize,
    misses: usize,
}

/// The volatile atoms of a window, in chains of which only the length that is kept matters: those of one sequential zone, or
/// those with the same bytes. A number then names each state.
struct Chains {
    /// For each atom: its chain, and its place in that.
    places: HashMap<usize, (usize, u64)>,
    lengths: Vec<u64>,
}

impl Chains {
    /// With the number of their states, unless that is over `most`.
    fn of(history: &History, volatile: &[usize], most: u64) -> Option<(Self, u64)> {
        let (mut chains, mut keys) = (
            Self {
                places: HashMap::new(),
                lengths: Vec::new(),
            },
            HashMap::new(),
        );
        for entry in volatile.iter().map(|&index| &history.entries[index]) {
            for atom in entry.atoms.clone() {
                let extent = history.atoms[atom].extent;
                let key = entry.zone.ok_or((extent.offset, extent.len));
                let chain = *keys.entry(key).or_insert(chains.lengths.len());
                if chain >= u64::BITS as usize {
                    return None;
                }
                chains.lengths.resize(keys.len(), 0);
                chains.places.insert(atom, (chain, chains.lengths[chain]));
                chains.lengths[chain] += 1;
            }
        }
        let count = chains
            .lengths
            .iter()
            .try_fold(1u64, |count, len| count.checked_mul(len + 1));
        count
            .filter(|&count| count <= most)
            .map(|count| (chains, count))
    }

    fn state(&self, history: &History, point: usize, mut number: u64) -> Crash {
        let mut kept = Vec::new();
        for len in &self.lengths {
            kept.push(number % (len + 1));
            number /= len + 1;
        }
        history.crash(point, |_, atom| {
            let (chain, place) = self.places[&atom];
            place >= kept[chain]
        })
    }
}

/// The states to check, each unlike all before it. The same log and seed give the same states.
pub struct Plan<'a> {
    history: &'a History,
    contents: &'a Contents,
    /// What a check can tell of a point, beside the drive's contents.
    stage: &'a (dyn Fn(usize) -> u64 + Sync),
    random: fastrand::Rng,
    seen: HashSet<(u64, u64)>,
    /// Each a point, and whether all that is volatile there is lost.
    landmarks: VecDeque<(usize, bool)>,
    landmark_count: usize,
    windows: VecDeque<Window>,
    /// How many states it may still give, and how many of those are kept for landmarks.
    left: usize,
    reserved: usize,
    /// A window with at most so many states goes through all.
    few: u64,
    has_sampled: bool,
}

impl<'a> Plan<'a> {
    /// At most so many `states`. Two with equal contents differ if their points have another `stage`.
    pub fn new(
        history: &'a History,
        contents: &'a Contents,
        stage: &'a (dyn Fn(usize) -> u64 + Sync),
        states: usize,
        seed: u64,
    ) -> Self {
        let (mut landmarks, mut points) = (vec![(0, false)], Vec::new());
        for (index, entry) in history.entries.iter().enumerate() {
            match entry.logged.kind {
                Kind::Write | Kind::Discard | Kind::WriteZeroes
                    if !history.is_opaque && !history.writes_through => {}
                Kind::Flush => {
                    landmarks.push((index + 1, false));
                    points.push(index);
                }
                kind => {
                    landmarks.extend((kind == Kind::Mark).then_some((index + 1, true)));
                    landmarks.extend(
                        matches!(kind, Kind::Mark | Kind::WriteThrough)
                            .then_some((index + 1, false)),
                    );
                    points.extend([index, index + 1]);
                }
            }
        }
        landmarks.extend([(history.end(), true), (history.end(), false)]);
        points.push(history.end());
        points.dedup();

        let mut random = fastrand::Rng::with_seed(seed);
        random.shuffle(&mut points);
        let mut plan = Self {
            history,
            contents,
            stage,
            random,
            seen: HashSet::new(),
            landmarks: VecDeque::new(),
            landmark_count: 0,
            windows: points
                .into_iter()
                .map(|point| Window {
                    point,
                    turn: 0,
                    misses: 0,
                })
                .collect(),
            left: states,
            reserved: 0,
            few: (4 * states as u64).max(4096),
            has_sampled: false,
        };
        landmarks.retain(|&landmark| plan.is_new(&plan.landmark(landmark)));
        plan.reserved = landmarks.len();
        // They alone would find no missing order.
        if landmarks.len() > states - states / 4 {
            plan.reserved = states.div_ceil(2);
            plan.random.shuffle(&mut landmarks[1..]);
        }
        (plan.landmark_count, plan.landmarks) = (landmarks.len(), landmarks.into());
        plan
    }

    /// The states at the start, the end, flushes, FUA writes and marks: how many it has given, and how many there are.
    pub fn landmarks(&self) -> (usize, usize) {
        (
            self.landmark_count - self.landmarks.len(),
            self.landmark_count,
        )
    }

    /// After the last: whether it has given every state that the log allows.
    pub fn is_complete(&mut self) -> bool {
        self.landmarks.is_empty() && self.next_between().is_none() && !self.has_sampled
    }

    fn landmark(&self, (point, loses_all): (usize, bool)) -> Crash {
        match loses_all {
            true => self.history.crash(point, |_, _| true),
            false => Crash::at(point),
        }
    }

    fn is_new(&mut self, crash: &Crash) -> bool {
        self.seen
            .insert((self.contents.fingerprint(crash), (self.stage)(crash.point)))
    }

    fn next_between(&mut self) -> Option<Crash> {
        while let Some(mut window) = self.windows.pop_front() {
            let Some(crash) = self.take_turn(&window) else {
                continue;
            };
            let is_new = self.is_new(&crash);
            window.turn += 1;
            window.misses = if is_new { 0 } else { window.misses + 1 };
            self.windows.push_back(window);
            if is_new {
                return Some(crash);
            }
        }
        None
    }

    /// The next state of `window`, unless it has no more.
    fn take_turn(
        &mut self,
        &Window {
            point,
            turn,
            misses,
        }: &Window,
    ) -> Option<Crash> {
        let (history, volatile) = (self.history, self.history.volatile_at(point));
        let Some((&last, earlier)) = volatile.split_last() else {
            return (turn == 0).then(|| Crash::at(point));
        };
        if turn >= LIKELY_TURNS {
            if let Some((chains, count)) = Chains::of(history, &volatile, self.few) {
                let step = (turn - LIKELY_TURNS) as u64;
                // Steps of a prime that is larger than the count visit each number once, and not in their order.
                let number = (u128::from(step) * 0xffff_ffff_ffff_ffc5 + u128::from(hash(point)))
                    % u128::from(count);
                return (step < count).then(|| chains.state(history, point, number as u64));
            }
        }
        let single = earlier.iter().rev().nth(turn / 2).filter(|_| turn % 2 == 1);
        if misses >= MAX_MISSES && turn / 2 >= earlier.len() {
            self.has_sampled = true;
            return None;
        }
        Some(match (turn, single) {
            // A commit record without what it commits.
            (0, _) => history.crash(point, |entry, _| entry != last),
            // Then with all but one part of that.
            (_, Some(&single)) => history.crash(point, |entry, _| entry == single),
            (2, _) => Crash::at(point),
            _ => self.random_crash(point, &volatile),
        })
    }

    fn random_crash(&mut self, point: usize, volatile: &[usize]) -> Crash {
        let (history, random) = (self.history, &mut self.random);
        let at = random.usize(..volatile.len());
        let (chosen, chance) = (volatile[at], random.f64().powi(2));
        match random.u8(..4) {
            // Later writes may repair what a lost one broke, so this cut comes soon after it.
            0 => {
                let last = volatile[random.usize(at..volatile.len().min(at + 4))];
                history.crash(last + 1, |entry, _| entry == chosen)
            }
            // A torn write.
            1 => history.crash(point, |entry, _| entry == chosen && random.bool()),
            2 => {
                let salt = random.u64(..);
                history.crash(point, |entry, _| {
                    fastrand::Rng::with_seed(hash((salt, entry))).f64() < chance
                })
            }
            _ => history.crash(point, |_, _| random.f64() < chance),
        }
    }
}

impl Iterator for Plan<'_> {
    type Item = Crash;

    /// The two kinds take turns, so that a test which is cut short has had both.
    fn next(&mut self) -> Option<Crash> {
        self.left = self.left.checked_sub(1)?;
        let (landmarks, _) = self.landmarks();
        let between = self.seen.len() - self.landmark_count;
        let is_landmarks_turn =
            self.reserved > 0 && (landmarks <= between || self.left < self.reserved);
        if let Some(crash) = (!is_landmarks_turn).then(|| self.next_between()).flatten() {
            return Some(crash);
        }
        self.reserved = self.reserved.saturating_sub(1);
        self.landmarks
            .pop_front()
            .map(|landmark| self.landmark(landmark))
    }
}
