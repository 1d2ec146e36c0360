// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The values of settings, as text and as numbers.

use core::fmt;

pub(crate) const KIB: u64 = 1 << 10;
pub(crate) const MIB: u64 = 1 << 20;
pub(crate) const GIB: u64 = 1 << 30;
pub(crate) const PIB: u64 = 1 << 50;
pub(crate) const US: u64 = 1_000;
/// The longest time that a setting takes, in nanoseconds.
const MAX_NANOS: u64 = 1_000_000_000;
/// A size that need not be a power of two is a multiple of this.
const SIZE_STEP: u64 = 4096;
const SIZE_UNITS: [&str; 6] = ["", "KiB", "MiB", "GiB", "TiB", "PiB"];
/// The spellings of 0 and 1, in pairs.
const SWITCH_WORDS: [&str; 10] = [
    "0", "1", "n", "y", "no", "yes", "off", "on", "false", "true",
];

/// The values that a setting takes. It displays as their description.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// One of some names, held as its position among them.
    Choice(&'static [&'static str]),
    /// A whole number.
    Count {
        /// The least.
        min: u64,
        /// The most.
        max: u64,
    },
    /// A number of bytes.
    Size {
        /// The least.
        min: u64,
        /// The most.
        max: u64,
        /// Whether it must be one. Otherwise it is a multiple of 4 KiB.
        power_of_two: bool,
    },
    /// A time, written in microseconds and held in nanoseconds.
    Micros,
    /// 0 or 1.
    Switch,
    /// A number of bytes, or 0. As in null_blk, a number without a unit counts MiB.
    Mebibytes {
        /// The most.
        max: u64,
        /// Whether it must be one. Otherwise it is a multiple of 4 KiB.
        power_of_two: bool,
    },
}

/// Reads a decimal number and multiplies it by `scale`. The product must be whole.
fn parse_scaled(text: &str, scale: u64) -> Option<u64> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let fraction = fraction.trim_end_matches('0');
    let mut digits = whole.chars().chain(fraction.chars());
    let number = digits.try_fold(0_u64, |number, digit| {
        number
            .checked_mul(10)?
            .checked_add(digit.to_digit(10)?.into())
    })?;
    let divisor = 10_u64.checked_pow(fraction.len().try_into().ok()?)?;
    let product = number.checked_mul(scale)?;
    (!whole.is_empty() && product % divisor == 0).then_some(product / divisor)
}

/// `text` without `suffix`, in any letter case, if it ends in it.
fn without<'a>(text: &'a str, suffix: &str) -> Option<&'a str> {
    let (rest, end) = text.split_at_checked(text.len().checked_sub(suffix.len())?)?;
    end.eq_ignore_ascii_case(suffix).then_some(rest)
}

/// Reads a size such as `512`, `4k`, `4KB` or `1.5 GiB`. As in fio, every unit is a power of 1024.
pub fn parse_size(text: &str) -> Option<u64> {
    let text = text.trim();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = without(unit, "b").unwrap_or(unit);
    let power = SIZE_UNITS.iter().position(|name| {
        [name.get(..1), name.get(..2)]
            .iter()
            .any(|short| short.unwrap_or("").eq_ignore_ascii_case(unit))
    })?;
    parse_scaled(number.trim_end(), 1 << (10 * power))
}

/// A number of bytes. It displays exactly, in the largest unit that allows that.
#[derive(Clone, Copy, Debug)]
pub struct ExactSize(pub u64);

impl fmt::Display for ExactSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let power = match self.0 {
            0 => 0,
            bytes => (bytes.trailing_zeros() / 10).min(5),
        };
        let unit = SIZE_UNITS.get(power as usize).unwrap_or(&"");
        write!(f, "{}{unit}", self.0 >> (10 * power))
    }
}

/// Whether two names are the same but for letter case and the choice of `-` or `_`.
pub(super) fn same_name(a: &str, b: &str) -> bool {
    let plain = |byte: u8| match byte {
        b'-' => b'_',
        _ => byte.to_ascii_lowercase(),
    };
    a.bytes().map(plain).eq(b.bytes().map(plain))
}

impl Kind {
    /// The values of a [`Kind::Mebibytes`] other than 0.
    fn sizes_up_to(max: u64, power_of_two: bool) -> Self {
        Self::Size {
            min: SIZE_STEP,
            max,
            power_of_two,
        }
    }

    /// Whether `value` is one of this kind.
    pub fn allows(self, value: u64) -> bool {
        match self {
            Self::Choice(names) => value < names.len() as u64,
            Self::Count { min, max } => (min..=max).contains(&value),
            Self::Size {
                min,
                max,
                power_of_two,
            } => {
                (min..=max).contains(&value)
                    && if power_of_two {
                        value.is_power_of_two()
                    } else {
                        value % SIZE_STEP == 0
                    }
            }
            Self::Micros => value <= MAX_NANOS,
            Self::Switch => value <= 1,
            Self::Mebibytes { max, power_of_two } => {
                value == 0 || Self::sizes_up_to(max, power_of_two).allows(value)
            }
        }
    }

    pub(super) fn parse(self, text: &str) -> Option<u64> {
        let among = |names: &[&str]| names.iter().position(|name| same_name(name, text));
        let value = match self {
            Self::Choice(names) => among(names)? as u64,
            // No decimal point: "100.000" is a hundred to some, and a hundred thousand to others.
            Self::Count { .. } => text.parse().ok()?,
            Self::Mebibytes { .. } if !text.contains(char::is_alphabetic) => {
                parse_scaled(text, 1 << 20)?
            }
            Self::Size { .. } | Self::Mebibytes { .. } => parse_size(text)?,
            Self::Micros => parse_scaled(without(text, "us").unwrap_or(text).trim_end(), 1_000)?,
            Self::Switch => among(&SWITCH_WORDS)? as u64 % 2,
        };
        self.allows(value).then_some(value)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Choice(names) => names.iter().enumerate().try_for_each(|(index, name)| {
                let separator = match index {
                    0 => "",
                    _ if index + 1 == names.len() => " or ",
                    _ => ", ",
                };
                write!(f, "{separator}{name}")
            }),
            Self::Count { min, max } => write!(f, "a whole number from {min} to {max}"),
            Self::Size {
                min,
                max,
                power_of_two,
            } => {
                let rule = if power_of_two {
                    "a power of two"
                } else {
                    "a multiple of 4KiB"
                };
                write!(f, "{rule} from {} to {}", ExactSize(min), ExactSize(max))
            }
            Self::Micros => write!(
                f,
                "0 to {} microseconds, in steps of 0.001",
                MAX_NANOS / 1_000
            ),
            Self::Switch => f.write_str("0 or 1"),
            Self::Mebibytes { max, power_of_two } => {
                let sizes = Self::sizes_up_to(max, power_of_two);
                write!(f, "0, or {sizes}, in MiB if it has no unit")
            }
        }
    }
}

/// The value of a setting. It displays as text that reads back as the same value.
#[derive(Clone, Copy, Debug)]
pub struct Value {
    pub(super) kind: Kind,
    pub(super) number: u64,
}

impl Value {
    /// The name of a choice.
    pub fn choice(self) -> Option<&'static str> {
        match self.kind {
            Kind::Choice(names) => names.get(self.number as usize).copied(),
            _ => None,
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let number = self.number;
        match self.kind {
            kind if number == 0 && !kind.allows(0) => f.write_str("auto"),
            Kind::Choice(_) => f.write_str(self.choice().unwrap_or("")),
            Kind::Size { .. } | Kind::Mebibytes { .. } => ExactSize(number).fmt(f),
            Kind::Micros if number % 1_000 == 0 => write!(f, "{}", number / 1_000),
            Kind::Micros => write!(f, "{}.{:03}", number / 1_000, number % 1_000),
            Kind::Count { .. } | Kind::Switch => write!(f, "{number}"),
        }
    }
}
