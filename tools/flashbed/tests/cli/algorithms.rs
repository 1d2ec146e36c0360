// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Every FTL and wear leveller, as `flashbed list --algorithms` gives them.

use crate::{json, json_and_notes, refused, text};

const SMALL: &str = "--capacity 4m --set planes=2 --set pages_per_block=8";

#[test]
fn every_pair_verifies_or_is_refused_as_listed() {
    let listed = json("list --algorithms");
    assert_eq!(listed["wear_levellers"].as_array().unwrap().len(), 6);
    assert_eq!(listed["victim_policies"][1]["name"], "cost-benefit");
    for ftl in listed["ftls"].as_array().unwrap() {
        let run = |leveller: &str| {
            let ftl = ftl["name"].as_str().unwrap();
            format!("run {SMALL} --ftl {ftl} --set wear_levelling={leveller} --size 2m --prefill --rw randrw --bssplit 4k/70:32k/30 --io-size 16m --verify")
        };
        for leveller in ftl["wear_levelling"].as_array().unwrap() {
            if ["object", "nvram"].contains(&ftl["name"].as_str().unwrap()) {
                refused(&run(leveller.as_str().unwrap()), "has objects and no LBAs");
                continue;
            }
            let (report, _) = json_and_notes(&run(leveller.as_str().unwrap()));
            assert!(report["verified_bytes"].as_u64().unwrap() > 2 << 20);
        }
        for (leveller, why) in ftl["refused"].as_object().unwrap() {
            refused(&run(leveller), why.as_str().unwrap());
        }
    }
    assert!(text("list --algorithms").contains("swap none bet lazy owl saw"));
}

#[test]
fn bssplit_mixes_sizes_in_its_proportions() {
    let host = &json("run --rw write --bssplit 4k/75:20k/25 --io-size 80m")["host"];
    assert_eq!(host["writes"], 10_240);
    assert!(host["bytes_written"].as_u64().unwrap().abs_diff(80 << 20) < 2 << 20);
    for (sizes, words) in [
        ("4k/50:8k/40", "do not add up to 100"),
        ("4k", "SIZE/PERCENT"),
        ("4k/50:6k/50", "no multiple of its least"),
        ("0/50:4k/50", "--bssplit 0 is not valid"),
        ("4k/50:2m/50", "up to 1MiB"),
    ] {
        refused(&format!("run --bssplit {sizes}"), words);
    }
}
