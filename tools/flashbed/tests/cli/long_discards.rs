// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Discards cost what they find, and not their length. A look at each of these billions of units would
//! take minutes for each FTL.

use crate::{json_and_notes, number, Folder};
use flashbed_ftl::ftls;

const TIB: u64 = 1 << 40;

#[test]
fn terabytes_are_discarded_up_to_their_borders_on_every_ftl() {
    let folder = Folder::new();
    let mut trace = String::from("fio version 2 iolog\n");
    let places = || (0..=8).map(|index| index * TIB);
    trace.extend(places().map(|offset| format!("f write {offset} 8192\n")));
    trace += "f sync 0 0\n";
    // All but the first unit and the last.
    trace.extend(
        places()
            .take(8)
            .map(|offset| format!("f trim {} {TIB}\n", offset + 4096)),
    );
    trace.extend(places().map(|offset| format!("f read {offset} 8192\n")));
    let trace = folder.write("t.iolog", trace);
    for ftl in ftls::block_names() {
        let (report, _) = json_and_notes(&format!("replay {trace} --ftl {ftl} --no-prefill"));
        assert_eq!(report["host"]["discards"], 8, "{ftl}");
        assert_eq!(report["host"]["bytes_discarded"], 8 * TIB, "{ftl}");
        if ["page", "hybrid", "nameless", "fsdv"].contains(&ftl) {
            assert_eq!(number(&report, "/flash/reads"), 2.0, "{ftl}");
        }
    }
}
