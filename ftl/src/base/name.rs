// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The names that devices may have.

/// Checks that `name` is safe as a file in `/dev`, sysfs and configfs. The error is the rule.
pub fn check_name(name: &[u8]) -> Result<(), &'static str> {
    // The kernel allows 31, and a partition adds up to four.
    const MAX_LEN: usize = 27;
    let is_valid = name.len() <= MAX_LEN
        && name.first().is_some_and(u8::is_ascii_alphabetic)
        && name
            .iter()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(byte));
    is_valid
        .then_some(())
        .ok_or("a name is a letter, then up to 26 letters, digits, '-' or '_'")
}
