// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Images that are wrong, with checksums that are right. The client's tests and the fuzzer use it too.

use flashbed_ftl::drive::image::checksum;

/// Makes the checksums right again.
pub(crate) fn sealed(mut image: Vec<u8>) -> Vec<u8> {
    let (mut at, mut sum) = (16, 0);
    while let Some(len) = image.get(at + 4..at + 8) {
        let end = at + 8 + u32::from_le_bytes(len.try_into().unwrap()) as usize;
        if end + 4 > image.len() {
            break;
        }
        sum = checksum(sum, &image[at..end]);
        image[end..end + 4].copy_from_slice(&sum.to_le_bytes());
        at = end + 4;
    }
    image
}
