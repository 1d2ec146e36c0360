// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Numbers, sizes and times, as fio's parser reads them.
//!
//! fio stops at what it does not understand, so `1.5g` is one byte to it. That is an error here.

use anyhow::{bail, ensure, Context, Result};
use flashbed_ftl::types::Nanos;

pub(super) const MICROSECOND: u64 = 1000;
pub(super) const SECOND: u64 = 1_000_000_000;
const DAY: u64 = 86_400 * SECOND;
const MAX_DAYS: u64 = 365;
/// Of an expression, which bounds how deep it nests.
const MAX_EXPRESSION_BYTES: usize = 128;
const TOO_LARGE: &str = "the number is too large";

/// The whole number that `text` starts with, and the rest in lower case.
fn split_suffix(text: &str) -> Result<(u64, String)> {
    let text = text.trim().to_lowercase();
    let (digits, radix) = match text.strip_prefix("0x") {
        Some(digits) => (digits, 16),
        None => (text.strip_prefix('+').unwrap_or(&text), 10),
    };
    let suffix = digits.trim_start_matches(|digit: char| digit.is_digit(radix));
    let digits = &digits[..digits.len() - suffix.len()];
    ensure!(!digits.is_empty(), "it takes a whole number, from 0 up");
    ensure!(
        !suffix.starts_with('.'),
        "fio drops a fraction, and the unit with it; write a whole number of a smaller unit"
    );
    let number = u64::from_str_radix(digits, radix).ok().context(TOO_LARGE)?;
    Ok((number, suffix.into()))
}

/// A size or a count. With the usual `kb_base` of 1024, `4k` and `4KB` are 4096, and `4KiB` is 4000.
pub(crate) fn size(text: &str, kb_base: u64) -> Result<u64> {
    if text.starts_with('(') {
        return Expression::evaluate(text);
    }
    let (number, suffix) = split_suffix(text)?;
    let mut letters = suffix.chars();
    let power = letters.next().and_then(|prefix| "kmgtp".find(prefix));
    let factor = match (power, letters.as_str()) {
        _ if suffix.is_empty() || suffix == "b" => 1,
        (Some(power), "" | "b" | "i") => kb_base.pow(power as u32 + 1),
        (Some(power), "ib") => (1000 + 1024 - kb_base).pow(power as u32 + 1),
        _ => bail!("{suffix:?} is not a unit such as k, m or g"),
    };
    number.checked_mul(factor).context(TOO_LARGE)
}

/// A time, which without a suffix is in `unit`s of so many nanoseconds.
pub(super) fn time(text: &str, unit: u64) -> Result<Nanos> {
    let (number, suffix) = if text.starts_with('(') {
        ensure!(
            !text.contains(char::is_alphabetic),
            "units in arithmetic on times are not supported; write the result"
        );
        (Expression::evaluate(text)?, String::new())
    } else {
        split_suffix(text)?
    };
    let unit = match &*suffix {
        "" => unit,
        "us" | "usec" => MICROSECOND,
        "ms" | "msec" => 1000 * MICROSECOND,
        "s" => SECOND,
        "m" => 60 * SECOND,
        "h" => 3600 * SECOND,
        "d" => DAY,
        _ => bail!("fio would take {suffix:?} for microseconds; write us, ms, s, m, h or d"),
    };
    let nanos = number.saturating_mul(unit);
    ensure!(nanos <= MAX_DAYS * DAY, "a time is at most {MAX_DAYS} days");
    Ok(Nanos(nanos))
}

/// An option without a value is on.
pub(super) fn switch(text: &str) -> Result<bool> {
    match text {
        "" | "1" => Ok(true),
        "0" => Ok(false),
        _ => bail!("it takes 0 or 1"),
    }
}

/// Sets the values for reads, writes and trims from a list such as `4k,64k`. The last one also
/// stands for those after it, and an empty one changes nothing.
pub(super) fn by_direction<T>(
    values: &mut [T; 3],
    list: &[&str],
    parse: impl Fn(&str) -> Result<T>,
) -> Result<()> {
    ensure!(
        list.len() <= values.len() && list.iter().any(|text| !text.is_empty()),
        "it takes up to three values, for reads, writes and trims"
    );
    for (direction, value) in values.iter_mut().enumerate() {
        let text = list[direction.min(list.len() - 1)].trim();
        if !text.is_empty() {
            *value = parse(text)?;
        }
    }
    Ok(())
}

/// What is left of arithmetic on whole numbers, such as `(4*1024k)`.
struct Expression<'a>(&'a str);

impl Expression<'_> {
    const INVALID: &'static str =
        "arithmetic takes whole numbers, + - * / ^ and parentheses, and gives a number from 0 up";

    fn evaluate(text: &str) -> Result<u64> {
        ensure!(
            text.len() <= MAX_EXPRESSION_BYTES,
            "an expression has at most {MAX_EXPRESSION_BYTES} characters"
        );
        let mut rest = Expression(text);
        let value = rest.sum()?;
        ensure!(rest.0.trim().is_empty(), Self::INVALID);
        value.try_into().ok().context(Self::INVALID)
    }

    fn take(&mut self, operators: &str) -> Option<char> {
        let mut rest = self.0.trim_start().chars();
        let found = rest.next().filter(|&next| operators.contains(next))?;
        self.0 = rest.as_str();
        Some(found)
    }

    fn sum(&mut self) -> Result<i64> {
        let mut value = self.product()?;
        while let Some(operator) = self.take("+-") {
            let result = match operator {
                '+' => value.checked_add(self.product()?),
                _ => value.checked_sub(self.product()?),
            };
            value = result.context(TOO_LARGE)?;
        }
        Ok(value)
    }

    fn product(&mut self) -> Result<i64> {
        let mut value = self.power(true)?;
        while let Some(operator) = self.take("*/") {
            value = match operator {
                '*' => value.checked_mul(self.power(true)?).context(TOO_LARGE)?,
                _ => (value.checked_div(self.power(false)?)).context("it divides by zero")?,
            };
        }
        Ok(value)
    }

    fn power(&mut self, may_have_unit: bool) -> Result<i64> {
        let base = self.operand(may_have_unit)?;
        if self.take("^").is_none() {
            return Ok(base);
        }
        let exponent = self.power(false)?.try_into().ok().context(Self::INVALID)?;
        base.checked_pow(exponent).context(TOO_LARGE)
    }

    fn operand(&mut self, may_have_unit: bool) -> Result<i64> {
        if self.take("(").is_some() {
            let value = self.sum()?;
            return self.take(")").map(|_| value).context(Self::INVALID);
        }
        let text = self.0.trim_start();
        self.0 = text.trim_start_matches(|next: char| next.is_ascii_alphanumeric());
        let number = &text[..text.len() - self.0.len()];
        ensure!(!number.is_empty(), Self::INVALID);
        ensure!(
            may_have_unit || split_suffix(number)?.1.is_empty(),
            "fio applies the unit of {number} to the whole quotient or power; write ({number})"
        );
        size(number, 1024)?.try_into().ok().context(TOO_LARGE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn kib_is_the_opposite_of_kb_base() {
        let sizes = |base| {
            ["4k", "4KB", "4Ki", "4KiB", "0x10", "512b"].map(|text| size(text, base).unwrap())
        };
        assert_eq!(sizes(1024), [4096, 4096, 4096, 4000, 16, 512]);
        assert_eq!(sizes(1000), [4000, 4000, 4000, 4096, 16, 512]);
    }

    #[test]
    fn arithmetic_keeps_the_order_of_operators() {
        let texts = ["(1+2*3)", "(2^3^2 - 12)", "((1m-4k)/4)", "(1m/(4k))"];
        let values = texts.map(|text| size(text, 1024).unwrap());
        assert_eq!(values, [7, 500, 261_120, 256]);
    }

    #[test]
    fn what_fio_would_misread_is_an_error() {
        for text in [
            "1.5g", "4 k", "4O96", "-1", "(1m/4k)", "(1/0)", "(1-2)", "(2", "99999p",
        ] {
            assert!(size(text, 1024).is_err(), "{text}");
        }
        for text in ["0.5", "60sec", "2min", "(2*1m)", "366d"] {
            assert!(time(text, SECOND).is_err(), "{text}");
        }
    }

    #[test]
    fn a_time_has_the_unit_of_its_option_unless_it_names_one() {
        let times = ["2", "2ms", "2M", "(2*3)"].map(|text| time(text, SECOND).unwrap().0);
        assert_eq!(times, [2 * SECOND, 2_000_000, 120 * SECOND, 6 * SECOND]);
    }
}
