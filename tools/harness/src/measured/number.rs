// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Numbers with a decimal point or comma, and marks between their thousands.

/// An error says what is wrong with the text, as in "is negative".
pub(super) type Parsed<T> = Result<T, &'static str>;

const NOT_A_NUMBER: &str = "is not a number";
const MARKS: [char; 2] = ['.', ','];
/// What separates thousands and nothing else.
const GAPS: [char; 6] = [' ', '\'', '’', '_', '\u{202f}', '\u{2009}'];

/// Splits `4.5 ms` into its number and its unit.
pub(super) fn split_unit(text: &str) -> (&str, &str) {
    let number = text.trim_end_matches(|last: char| !last.is_ascii_digit() && last != '.');
    (number.trim(), text[number.len()..].trim())
}

/// Whether `digits` are in groups of three, or of two and three as in India.
fn is_grouped(digits: &str, marks: &[char]) -> bool {
    let lens = Vec::from_iter(digits.split(marks).map(str::len));
    let [1..=3, middle @ .., 3] = &lens[..] else {
        return false;
    };
    !digits.starts_with('0') && middle.iter().all(|len| (2..=3).contains(len))
}

/// Whether `number` is such as `1.234`, which is two numbers to two readers.
pub(super) fn is_ambiguous(number: &str) -> bool {
    let number = number.trim_start_matches('+');
    number.matches(|mark: char| !mark.is_ascii_digit()).count() == 1 && is_grouped(number, &MARKS)
}

/// The decimal mark of whoever wrote `number`, if it shows that.
pub(super) fn decimal_mark(number: &str) -> Option<char> {
    let last = number.chars().rfind(|mark| MARKS.contains(mark))?;
    if number.matches(last).count() > 1 {
        return MARKS.into_iter().find(|&mark| mark != last);
    }
    (!is_ambiguous(number)).then_some(last)
}

/// Reads a number that is not negative. `usual_mark` is the decimal mark where it does not show its own.
pub(super) fn decimal(number: &str, usual_mark: Option<char>) -> Parsed<f64> {
    if number.starts_with(['-', '−']) {
        return Err("is negative");
    }
    let mark = match decimal_mark(number) {
        None if is_ambiguous(number) => usual_mark.ok_or(
            "has a decimal mark, or one between thousands; write it without the mark, or with four decimals",
        )?,
        own => own.unwrap_or('.'),
    };
    let number = number.strip_prefix('+').unwrap_or(number);
    let (mantissa, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
    let (whole, fraction) = mantissa.split_once(mark).unwrap_or((mantissa, ""));
    let separators = [&MARKS[..], &GAPS].concat();
    if whole.contains(&separators[..]) && !is_grouped(whole, &separators) {
        return Err(NOT_A_NUMBER);
    }
    let plain = format!(
        "{}.{fraction}e{exponent}",
        whole.replace(&separators[..], "")
    );
    let parsed = plain.parse().ok().filter(|number: &f64| number.is_finite());
    parsed.ok_or(NOT_A_NUMBER)
}

pub(super) fn whole(number: f64) -> Parsed<u64> {
    if number >= (1_u64 << 53) as f64 {
        Err("is too large")
    } else if number.fract() != 0.0 {
        Err("is not a whole number")
    } else {
        Ok(number as u64)
    }
}

/// `number` times 10 to the `power`, as if it had been written so.
pub(super) fn shifted(number: f64, power: i32) -> f64 {
    format!("{number}e{power}").parse().unwrap_or(number)
}

/// The bytes in a `unit` such as `k` or `MiB`. As in fio, each is a power of 1024.
pub(super) fn bytes_in(unit: &str) -> Option<f64> {
    let unit = unit.to_lowercase();
    let unit = unit.strip_suffix("bytes").unwrap_or(&unit);
    let is_word = unit.chars().all(char::is_alphabetic);
    let bytes = flashbed_ftl::settings::parse_size(&format!("1{unit}"))?;
    is_word.then_some(bytes as f64)
}

/// As text that [`decimal`] reads back without a doubt.
pub(super) fn exact(number: f64) -> String {
    let text = number.to_string();
    if is_ambiguous(&text) {
        text + "0"
    } else {
        text
    }
}

/// To the six digits that a measurement may be good for.
pub(super) fn significant(number: f64) -> f64 {
    format!("{number:.5e}").parse().unwrap_or(number)
}
