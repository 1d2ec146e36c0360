// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Numbers as traces, scripts and spreadsheets write them. An error says what the text is not.

use anyhow::{bail, Error};
use std::{fmt, str::FromStr};

pub(crate) type Parsed<T> = Result<T, &'static str>;

pub(crate) const POWERS: [u64; 10] = [
    1,
    10,
    100,
    1_000,
    10_000,
    100_000,
    1_000_000,
    10_000_000,
    100_000_000,
    1_000_000_000,
];

const NOT_A_NUMBER: &str = "is not a number";
const TOO_LARGE: &str = "is too large";
const ROUNDED: &str = "has lost digits, as in a spreadsheet; use the original file";

/// The unit of a trace's times: 10 to this power, in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimeUnit(u32);

impl TimeUnit {
    pub(crate) const NS: Self = Self(0);
    pub(crate) const TICKS: Self = Self(2);
    pub(crate) const US: Self = Self(3);
    pub(crate) const MS: Self = Self(6);
    pub(crate) const S: Self = Self(9);
    const NAMES: [(&str, Self); 6] = [
        ("ns", Self::NS),
        ("100ns", Self::TICKS),
        ("us", Self::US),
        ("µs", Self::US),
        ("ms", Self::MS),
        ("s", Self::S),
    ];

    pub(crate) fn power(self) -> usize {
        self.0 as usize
    }

    /// The nanoseconds in it.
    pub(crate) fn nanos(self) -> u64 {
        POWERS[self.power()]
    }
}

impl FromStr for TimeUnit {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match Self::NAMES
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(text))
        {
            Some(&(_, unit)) => Ok(unit),
            None => bail!("{text:?} is not a unit of time: s, ms, us, 100ns or ns"),
        }
    }
}

impl fmt::Display for TimeUnit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            Self::NAMES
                .iter()
                .find(|(_, unit)| unit == self)
                .map_or("", |(name, _)| name),
        )
    }
}

/// Up to 19 digits, which cannot overflow. No digit at all is 0.
#[inline]
fn digits(text: &[u8]) -> Option<u64> {
    if text.len() > 19 {
        return None;
    }
    text.iter().try_fold(0, |sum, byte| {
        let digit = byte.wrapping_sub(b'0');
        (digit < 10).then(|| sum * 10 + u64::from(digit))
    })
}

/// `digits` times 10 to the `exponent`.
struct Decimal {
    digits: u128,
    exponent: i32,
}

/// Any number that is not negative, with a point or a comma, and an exponent.
#[cold]
fn decimal(text: &[u8]) -> Parsed<Decimal> {
    let text = std::str::from_utf8(text).map_err(|_| NOT_A_NUMBER)?;
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let exponent: i16 = exponent.parse().map_err(|_| NOT_A_NUMBER)?;
    let (whole, fraction) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));
    let unsigned = whole.strip_prefix(['+', '-']).unwrap_or(whole);
    // A comma at either end separates values.
    if unsigned.len() + fraction.len() == 0
        || mantissa.starts_with(',')
        || mantissa.ends_with(',')
        || !unsigned
            .bytes()
            .chain(fraction.bytes())
            .all(|byte| byte.is_ascii_digit())
    {
        return Err(NOT_A_NUMBER);
    }
    if whole.starts_with('-') {
        return Err("is negative");
    }
    let fraction = &fraction[..fraction.len().min(18)];
    let digits = format!("{unsigned}{fraction}")
        .parse()
        .map_err(|_| TOO_LARGE)?;
    Ok(Decimal {
        digits,
        exponent: i32::from(exponent) - fraction.len() as i32,
    })
}

impl Decimal {
    /// The whole part of the number times 10 to the `shift`.
    fn scaled(&self, shift: u32) -> Parsed<u64> {
        let exponent = self.exponent + shift as i32;
        let power = 10_u128.checked_pow(exponent.unsigned_abs());
        let number = match exponent {
            0.. => power.and_then(|power| self.digits.checked_mul(power)),
            _ => Some(power.map_or(0, |power| self.digits / power)),
        };
        number
            .and_then(|number| number.try_into().ok())
            .ok_or(TOO_LARGE)
    }
}

/// A count or an address, in decimal or after `0x`.
#[inline]
pub(crate) fn whole(text: &[u8]) -> Parsed<u64> {
    match digits(text) {
        Some(number) if !text.is_empty() => Ok(number),
        _ => unusual_whole(text),
    }
}

#[cold]
fn unusual_whole(text: &[u8]) -> Parsed<u64> {
    if text.is_empty() {
        return Err("is missing");
    }
    if let [b'0', b'x' | b'X', ..] = text {
        return hexadecimal(text);
    }
    let number = decimal(text)?;
    let is_whole = || {
        10_u128
            .checked_pow(number.exponent.unsigned_abs())
            .is_some_and(|power| number.digits % power == 0)
    };
    match number.exponent {
        1.. => Err(ROUNDED),
        // 4.000 is four, or four thousand.
        -3 => Err("may have a mark between its thousands; write it without"),
        _ if is_whole() => number.scaled(0),
        _ => Err("is not a whole number"),
    }
}

#[inline]
pub(crate) fn hexadecimal(text: &[u8]) -> Parsed<u64> {
    let text = match text {
        [b'0', b'x' | b'X', rest @ ..] => rest,
        _ => text,
    };
    if !(1..=16).contains(&text.len()) {
        return Err(NOT_A_NUMBER);
    }
    text.iter().try_fold(0, |sum, &byte| {
        Ok(sum * 16 + u64::from(char::from(byte).to_digit(16).ok_or(NOT_A_NUMBER)?))
    })
}

/// A time in `unit`, as nanoseconds.
#[inline]
pub(crate) fn time(text: &[u8], unit: TimeUnit) -> Parsed<u64> {
    let (whole, fraction) = match text.iter().position(|&byte| byte == b'.') {
        Some(point) => (&text[..point], &text[point + 1..]),
        None => (text, &[][..]),
    };
    let plain = || {
        let shift = unit
            .power()
            .checked_sub(fraction.len())
            .filter(|_| !whole.is_empty())?;
        digits(whole)?
            .checked_mul(POWERS[unit.power()])?
            .checked_add(digits(fraction)? * POWERS[shift])
    };
    plain().map_or_else(|| unusual_time(text, unit), Ok)
}

#[cold]
fn unusual_time(text: &[u8], unit: TimeUnit) -> Parsed<u64> {
    if text.is_empty() {
        return Err("is missing");
    }
    let number = decimal(text)?;
    // A round number may be written so, but a clock that ticks every ten seconds is no clock.
    if number.digits > 9 && number.exponent > 0 && number.exponent + unit.0 as i32 > 9 {
        return Err(ROUNDED);
    }
    number
        .scaled(unit.0)
        .map_err(|_| "is too large; is its unit right? --time-unit sets it")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whole_numbers_in_every_spelling() {
        for text in [
            "4096",
            "+4096",
            "04096",
            "4096.0",
            "4096,00",
            "0x1000",
            "4.096e3",
            "00000000000000000000004096",
        ] {
            assert_eq!(whole(text.as_bytes()), Ok(4096), "{text}");
        }
        assert_eq!(whole(b"18446744073709551615"), Ok(u64::MAX));
        for (text, why) in [
            ("4O96", NOT_A_NUMBER),
            (".", NOT_A_NUMBER),
            ("50,", NOT_A_NUMBER),
            ("1,024,000", NOT_A_NUMBER),
            ("", "is missing"),
            ("-8", "is negative"),
            ("0.5", "is not a whole number"),
            ("18446744073709551616", TOO_LARGE),
            ("4.25605E+12", ROUNDED),
            (
                "4,000",
                "may have a mark between its thousands; write it without",
            ),
        ] {
            assert_eq!(whole(text.as_bytes()), Err(why), "{text}");
        }
    }

    #[test]
    fn times_are_exact_to_the_nanosecond() {
        for (text, unit, ns) in [
            (
                "1456095145.133076001",
                TimeUnit::S,
                1_456_095_145_133_076_001,
            ),
            (
                "128166391024154329",
                TimeUnit::TICKS,
                12_816_639_102_415_432_900,
            ),
            ("2333,081", TimeUnit::MS, 2_333_081_000),
            ("1e-05", TimeUnit::S, 10_000),
            (".5", TimeUnit::US, 500),
            ("0.30000000000000004", TimeUnit::S, 300_000_000),
            ("7.9", TimeUnit::NS, 7),
        ] {
            assert_eq!(time(text.as_bytes(), unit), Ok(ns), "{text}");
        }
        assert_eq!(time(b"1.28166E+17", TimeUnit::TICKS), Err(ROUNDED));
    }
}
