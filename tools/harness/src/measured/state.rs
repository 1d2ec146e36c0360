// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The column `state`: phrases such as `steady, 372 of 745 GiB filled`, to [`Conditions`] and back.

use super::{
    number::{self, exact, shifted},
    Beside, Conditions,
};
use anyhow::{anyhow, bail, ensure, Context, Result};

/// Phrases that say nothing that a simulation could use.
const REMARKS: &[&str] = &[
    "open loop",
    "closed loop",
    "spdk",
    "io_uring",
    "io_uring_cmd",
    "libaio",
    "psync",
    "sync",
    "fio",
    "direct",
];
/// The word that marks each phrase with numbers, and the phrase's form.
const FORMS: [(&str, &str); 5] = [
    (
        "beside",
        "beside 128 KiB depth-1 writes limited to 10 MiB/s",
    ),
    ("offered", "offered 40000 IOPS"),
    ("filled", "372 of 745 GiB filled"),
    ("written", "100 of 4096 blocks written"),
    ("reads", "70% reads"),
];

/// What a state says.
#[derive(Default)]
pub(super) struct State {
    pub(super) conditions: Conditions,
    /// A fill in bytes, whose share depends on the capacity.
    filled_bytes: Option<f64>,
    /// The phrases that were not understood.
    pub(super) unknown: Vec<String>,
}

/// The parts between commas and semicolons, other than a comma within a number.
fn phrases(text: &str) -> Vec<&str> {
    let is_digit = |at: usize| text.as_bytes().get(at).is_some_and(u8::is_ascii_digit);
    let ends = text
        .match_indices([',', ';'])
        .filter(|&(at, mark)| mark == ";" || !(is_digit(at.wrapping_sub(1)) && is_digit(at + 1)))
        .map(|(at, _)| at);
    let mut start = 0;
    let parts = ends
        .chain([text.len()])
        .map(|end| text[std::mem::replace(&mut start, end + 1)..end].trim());
    parts.filter(|part| !part.is_empty()).collect()
}

/// In lower case, with a unit apart from its number.
fn words(phrase: &str) -> Vec<String> {
    let mut words = Vec::new();
    for word in phrase.to_lowercase().split_whitespace() {
        match number::split_unit(word) {
            (digits, unit)
                if !unit.is_empty() && digits.starts_with(|first: char| first.is_ascii_digit()) =>
            {
                words.extend([digits.into(), unit.into()]);
            }
            _ => words.push(word.into()),
        }
    }
    words
}

/// The words are English, and so is the mark between their thousands.
fn amount(text: &str) -> Result<f64> {
    number::decimal(text, Some('.')).map_err(|why| anyhow!("{text:?} {why}"))
}

fn bytes(text: &str, unit: &str) -> Result<f64> {
    let unit =
        number::bytes_in(unit).with_context(|| format!("{unit:?} is not a unit such as KiB"))?;
    Ok(amount(text)? * unit)
}

fn share(part: f64, all: f64) -> Result<f64> {
    ensure!(part <= all && all > 0.0, "the part is more than the whole");
    Ok(part / all)
}

fn percent(text: &str) -> Result<f64> {
    share(shifted(amount(text)?, -2), 1.0)
}

fn rate(iops: f64) -> Result<f64> {
    ensure!(
        (0.01..=1e9).contains(&iops),
        "the rate is not from 0.01 to 1000000000"
    );
    Ok(iops)
}

fn beside(bs: f64, bytes_per_second: f64) -> Result<Beside> {
    ensure!(
        bs % 512.0 == 0.0 && (512.0..=f64::from(64 << 20)).contains(&bs),
        "the size is not a multiple of 512 bytes from 512 to 64MiB"
    );
    rate(bytes_per_second / bs)?;
    Ok(Beside {
        bs: bs as u64,
        bytes_per_second: bytes_per_second as u64,
    })
}

fn set_once<T: PartialEq>(slot: &mut Option<T>, value: T) -> Result<()> {
    ensure!(
        slot.as_ref().is_none_or(|earlier| *earlier == value),
        "it contradicts an earlier phrase"
    );
    *slot = Some(value);
    Ok(())
}

impl State {
    pub(super) fn parse(text: &str) -> Result<Self> {
        let mut state = Self::default();
        state.conditions.state = text.into();
        for phrase in phrases(text) {
            state
                .take(phrase)
                .with_context(|| format!("state {phrase:?}"))?;
        }
        Ok(state)
    }

    fn take(&mut self, phrase: &str) -> Result<()> {
        let words = words(phrase);
        let words = Vec::from_iter(words.iter().map(String::as_str));
        let conditions = &mut self.conditions;
        match words[..] {
            ["steady" | "steady-state"] | ["steady", "state"] => conditions.steady = true,
            ["zoned"] | ["zones", "written"] | ["one", "open", "zone", "a", "job"] => {
                conditions.zoned = true
            }
            ["preconditioned"] => {}
            ["full" | "filled"] => set_once(&mut conditions.filled, 1.0)?,
            ["empty" | "fresh"] | ["first", "fill"] => set_once(&mut conditions.filled, 0.0)?,
            [part, "%", "filled" | "full"] => set_once(&mut conditions.filled, percent(part)?)?,
            [part, "of", all, _, "filled"] => {
                set_once(&mut conditions.filled, share(amount(part)?, amount(all)?)?)?;
            }
            [part, unit, "of", all, its_unit, "filled"] => {
                set_once(
                    &mut conditions.filled,
                    share(bytes(part, unit)?, bytes(all, its_unit)?)?,
                )?;
            }
            [part, unit, "filled"] => set_once(&mut self.filled_bytes, bytes(part, unit)?)?,
            [part, "of", all, "blocks", "written"] => {
                set_once(
                    &mut conditions.zone_filled,
                    share(amount(part)?, amount(all)?)?,
                )?;
                conditions.zone_blocks = Some(amount(all)? as u64);
            }
            [part, "%", "of", "the", "zone", "written"] => {
                set_once(&mut conditions.zone_filled, percent(part)?)?
            }
            ["offered", iops, "iops"] => {
                set_once(&mut conditions.offered_iops, rate(amount(iops)?)?)?
            }
            ["offered", iops, "k", "iops"] | ["offered", iops, "kiops"] => {
                set_once(
                    &mut conditions.offered_iops,
                    rate(shifted(amount(iops)?, 3))?,
                )?;
            }
            [part, "%", "reads" | "read"] => set_once(&mut conditions.read_share, percent(part)?)?,
            [part, "%", "writes" | "write"] => {
                set_once(
                    &mut conditions.read_share,
                    shifted(100.0 - shifted(percent(part)?, 2), -2),
                )?;
            }
            ["beside", bs, unit, "depth-1", "writes", "limited", "to", limit, per_second]
                if per_second.ends_with("/s") =>
            {
                let limit = bytes(limit, per_second.trim_end_matches("/s"))?;
                set_once(&mut conditions.beside, beside(bytes(bs, unit)?, limit)?)?;
            }
            _ if REMARKS.contains(&words.join(" ").as_str()) => {}
            _ => {
                let has_number = phrase.contains(|letter: char| letter.is_ascii_digit());
                match FORMS.iter().find(|(word, _)| words.contains(word)) {
                    Some((_, form)) if has_number => bail!("it is not of the form {form:?}"),
                    _ => self.unknown.push(phrase.into()),
                }
            }
        }
        Ok(())
    }

    /// The fill, if it is given in bytes alone.
    pub(super) fn filled_bytes(&self) -> Option<f64> {
        self.filled_bytes
            .filter(|_| self.conditions.filled.is_none())
    }

    /// The conditions on a drive of `capacity` bytes.
    pub(super) fn on_drive(mut self, capacity: f64) -> Result<Conditions> {
        if let Some(bytes) = self.filled_bytes() {
            // Both figures may be rounded.
            ensure!(
                bytes <= capacity * 1.01,
                "state {:?} is more than the capacity",
                self.conditions.state
            );
            self.conditions.filled = Some((bytes / capacity.max(1.0)).min(1.0));
        }
        Ok(self.conditions)
    }
}

/// The words for `conditions`: their own, unless those say something else.
pub(super) fn words_for(conditions: &Conditions) -> String {
    let own = State::parse(&conditions.state).map(|mut state| {
        if state.filled_bytes().is_some() {
            state.conditions.filled = conditions.filled;
        }
        state.conditions
    });
    if own.is_ok_and(|own| own == *conditions) {
        return conditions.state.clone();
    }
    let percent = |share| exact(shifted(share, 2));
    let size = |bytes: u64| match bytes.trailing_zeros() {
        20.. => format!("{} MiB", bytes >> 20),
        10.. => format!("{} KiB", bytes >> 10),
        _ => format!("{bytes} B"),
    };
    let phrases = [
        conditions.zoned.then(|| "zoned".into()),
        conditions.steady.then(|| "steady".into()),
        conditions
            .filled
            .map(|share| format!("{}% filled", percent(share))),
        conditions
            .zone_filled
            .map(|share| match conditions.zone_blocks {
                Some(all) => format!("{} of {all} blocks written", (share * all as f64).round()),
                None => format!("{}% of the zone written", percent(share)),
            }),
        conditions
            .offered_iops
            .map(|iops| format!("offered {} IOPS", exact(iops))),
        conditions
            .read_share
            .map(|share| format!("{}% reads", percent(share))),
        conditions.beside.map(|beside| {
            let (bs, limit) = (size(beside.bs), size(beside.bytes_per_second));
            format!("beside {bs} depth-1 writes limited to {limit}/s")
        }),
    ];
    Vec::from_iter(phrases.into_iter().flatten()).join(", ")
}
