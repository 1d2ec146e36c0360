// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed dump`.

use crate::{command, flashbed, json, json_and_notes, number, refused, Folder};
use serde_json::Value;
use std::{collections::HashMap, fs::File};

/// Makes an image by `line`, and returns its path.
fn saved(folder: &Folder, line: &str) -> String {
    let image = folder.path("drive.img");
    json_and_notes(&format!("{line} --save {image}"));
    image
}

fn csv(line: &str) -> String {
    String::from_utf8(flashbed(line).stdout).unwrap()
}

fn rows<'a>(dump: &'a Value, table: &str) -> &'a [Value] {
    dump[table].as_array().unwrap()
}

fn sum(dump: &Value, column: &str) -> u64 {
    let cell = |row: &Value| row[column].as_u64().unwrap();
    rows(dump, "blocks").iter().map(cell).sum()
}

#[test]
fn a_small_drive_is_as_worked_out_by_hand() {
    // Pages of two units go to the two planes in turn: 0 and 1, 2 and 3, 4 and 5, 0 and 1 again, 3 and 9.
    let folder = Folder::new();
    let writes = [(0, 6), (0, 2), (3, 1), (9, 1)];
    let line = |(unit, units)| format!("0,host,0,Write,{},{},0\n", unit * 4096, units * 4096);
    let trace = folder.write("trace.csv", writes.map(line).concat());
    let drive = "--capacity 1m --set planes=2 --set pages_per_block=4 --set page_size=8k";
    let image = saved(&folder, &format!("replay {trace} --format msr {drive}"));

    let (map, blocks) = (folder.path("map.csv"), folder.path("blocks.csv"));
    csv(&format!(
        "dump --image {image} --map {map} --blocks {blocks}"
    ));
    assert_eq!(
        folder.read("map.csv"),
        "logical_unit,plane,block,page,unit_in_page\n\
         0,1,1,1,0\n1,1,1,1,1\n2,1,1,0,0\n3,0,0,2,0\n4,0,0,1,0\n5,0,0,1,1\n9,0,0,2,1\n"
    );
    assert_eq!(
        folder.read("blocks.csv"),
        "plane,block,kind,erases,programmed_pages,live_pages,live_units,mapped_units\n\
         0,0,data,0,3,2,4,4\n1,1,data,0,2,2,3,3\n"
    );
    assert_eq!(csv(&format!("dump {image} --map")), folder.read("map.csv"));
    let all = csv(&format!("dump {image} --all"));
    let (dump, notes) = json_and_notes(&format!("dump {image}"));
    let unused = number(&dump, "/geometry/blocks") as usize - 2;
    assert!(all.starts_with(&folder.read("blocks.csv")));
    assert_eq!(all.matches(",erased,0,0,0,0,0\n").count(), unused);
    assert!(notes.contains(&format!("{unused} blocks that were never used")));
}

#[test]
fn the_blocks_add_up_to_the_map_and_to_the_wear() {
    let aging = "run --capacity 8m --set planes=2 --set pages_per_block=16 --prefill --io-size 16m";
    for (ftl, has_own_pages) in [
        ("page", false),
        ("page --set page_size=16k --set write_buffer=64k", false),
        ("hybrid", false),
        ("dftl", true),
        ("nameless --virtual", false),
        ("fsdv", false),
        ("zoned --set zone_size=1m --rw write", false),
    ] {
        let folder = Folder::new();
        let image = saved(&folder, &format!("{aging} --ftl {ftl}"));
        let (dump, _) = json_and_notes(&format!("dump {image}"));
        let map = rows(&dump, "map");
        let units = map.iter().map(|row| row["logical_unit"].as_u64().unwrap());
        assert!(units.eq(0..2048), "{ftl}");

        let mut in_block = HashMap::new();
        for row in map {
            *in_block.entry(&row["block"]).or_insert(0) += 1;
        }
        for row in rows(&dump, "blocks") {
            let mapped = in_block.remove(&row["block"]).unwrap_or(0);
            assert_eq!(row["mapped_units"], mapped, "{ftl}");
        }
        assert!(in_block.is_empty(), "{ftl}");
        // A translation page has 1024 entries.
        let live = 2048 + if has_own_pages { 2 } else { 0 };
        assert_eq!(sum(&dump, "live_units"), live, "{ftl}");
        let wear = number(&json(&format!("stats {image}")), "/wear/mean");
        let wear = (wear * number(&dump, "/geometry/blocks")).round();
        assert!(wear > 0.0 && sum(&dump, "erases") == wear as u64, "{ftl}");
    }
}

#[test]
fn nameless_data_is_live_but_in_no_map() {
    let folder = Folder::new();
    let line = "run --ftl nameless --capacity 16m --size 8m --prefill --io-size 32m";
    let (dump, notes) = json_and_notes(&format!("dump {}", saved(&folder, line)));
    assert_eq!(
        (sum(&dump, "live_units"), rows(&dump, "map").len()),
        (2048, 0)
    );
    assert!(notes.contains("2048 live units are not in the map"));
}

#[test]
fn the_tail_of_a_zone_has_no_place_yet() {
    let folder = Folder::new();
    let line = "run --ftl zoned --capacity 64m --set page_size=16k --rw write --io-size 20k";
    let map = csv(&format!("dump {} --map", saved(&folder, line)));
    assert!(map.ends_with(",0,3\n4,,,,\n"), "{map}");
}

#[test]
fn a_store_has_live_pages_but_no_map() {
    let folder = Folder::new();
    let (image, data) = (
        folder.path("objects.img"),
        folder.write("data", [7; 400 << 10]),
    );
    for _ in 0..2 {
        let mut put = command(&format!("object put {image} 1"));
        assert!(put
            .stdin(File::open(&data).unwrap())
            .status()
            .unwrap()
            .success());
    }
    // Beside the newer 100 pages: their parity, the onode and the tree.
    let (dump, _) = json_and_notes(&format!("dump {image}"));
    assert!((102..110).contains(&sum(&dump, "live_pages")), "{dump}");
    assert!(sum(&dump, "programmed_pages") > 200 && dump.get("map").is_none());
    refused(&format!("dump {image} --map"), "ftl=object has no map");

    // Each of the 512 keys is live once, unless it is in RAM. So is the filter of each segment.
    let line = "run --ftl muninn --capacity 16m --size 2m --prefill --io-size 8m --verify";
    let (dump, _) = json_and_notes(&format!("dump {}", saved(&folder, line)));
    let (live, programmed) = (sum(&dump, "live_units"), sum(&dump, "programmed_pages"));
    assert!(
        (256..640).contains(&live) && programmed > 2000,
        "{live} of {programmed}"
    );
}

#[test]
fn only_the_host_knows_what_is_live_on_a_raw_drive() {
    let folder = Folder::new();
    let (raw, nvram) = (folder.path("raw.img"), folder.path("nvram.img"));
    json(&format!(
        "create {raw} --ftl raw --capacity 64m --set bad_blocks=3"
    ));
    let blocks = csv(&format!("dump {raw} --all"));
    assert_eq!(blocks.matches(",bad,0,0,,,\n").count(), 3);
    refused(&format!("dump {raw} --map"), "the host keeps it");
    json(&format!("create {nvram} --ftl nvram --capacity 16m"));
    refused(&format!("dump {nvram}"), "ftl=nvram has no flash");
}

#[test]
fn a_large_drive_has_rows_only_for_its_data() {
    let folder = Folder::new();
    let image = saved(&folder, "run --capacity 1t --io-size 400k");
    let (dump, _) = json_and_notes(&format!("dump {image}"));
    assert_eq!(
        (rows(&dump, "map").len(), sum(&dump, "live_pages")),
        (100, 100)
    );
    assert!(rows(&dump, "blocks").len() <= 100);
}

#[test]
fn bad_requests_are_refused() {
    let folder = Folder::new();
    let (image, out) = (
        saved(&folder, "run --capacity 16m --io-size 4k"),
        folder.path("out"),
    );
    for (options, words) in [
        (format!("--map {image}"), "--map would write over the image"),
        (
            format!("--map {out} --blocks {out}"),
            "--blocks would write over --map",
        ),
        ("--map --blocks".into(), "give one of them a file"),
    ] {
        refused(&format!("dump {image} {options}"), words);
    }
    refused(
        &format!("dump {}", folder.write("text", "a,b\n")),
        "not a flashbed image",
    );
}
