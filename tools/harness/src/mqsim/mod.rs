// SPDX-License-Identifier: GPL-2.0 OR MIT

//! MQSim's `ssdconfig.xml` as a profile. An element means what MQSim's source does with it.

mod elements;

use crate::{settings::set, text::rounded};
use anyhow::{Context, Result};
use elements::{Element, Elements};
use flashbed_ftl::settings::{Key, Kind, Settings};
use std::fmt::Display;

const MIB: u64 = 1 << 20;
const SECTOR_BYTES: u64 = 512;
/// MQSim's PCIe packets have 128 bytes of data, and 28 others.
const LINK_EFFICIENCY: f64 = 128.0 / 156.0;
/// MQSim keeps so many blocks of a plane erased, whatever its threshold.
const LEAST_ERASED_BLOCKS: u64 = 10;

/// What an `ssdconfig.xml` describes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Drive {
    /// The profile `mqsim`, with what the file has otherwise.
    pub settings: Settings,
    /// What was not carried over, or not exactly: a line with the elements, and why.
    pub left_out: Vec<String>,
    /// The elements that the file lacks and the drive needs, with MQSim's defaults.
    pub assumed: Vec<String>,
}

impl Drive {
    /// Reads the `text` of a file that errors call `file`.
    pub fn read(file: &str, text: &str) -> Result<Self> {
        let mut reader = Reader {
            elements: Elements::parse(file, text)?,
            drive: Self {
                settings: Settings::default(),
                left_out: Vec::new(),
                assumed: Vec::new(),
            },
        };
        set(&mut reader.drive.settings, Key::Profile, "mqsim")?;
        reader.geometry()?;
        reader.cells()?;
        reader.channel()?;
        reader.host()?;
        reader.mapping()?;
        reader.garbage_collection()?;
        reader.rest();
        Ok(reader.drive)
    }

    /// All that its user should know.
    pub(crate) fn remarks(&self, file: &str) -> String {
        let mut text = format!("{file}: not carried over from MQSim's drive:");
        text.extend(self.left_out.iter().map(|line| format!("\n  {line}")));
        if !self.assumed.is_empty() {
            text += "\n  missing, and so at MQSim's defaults: ";
            text += &self.assumed.join(", ");
        }
        text
    }
}

fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    Vec::from_iter(items.into_iter().map(|item| item.to_string())).join(", ")
}

struct Reader {
    elements: Elements,
    drive: Drive,
}

impl Reader {
    /// An element that the drive depends on.
    fn take(&mut self, name: &str) -> Element {
        let found = self.elements.known.iter().find(|own| own.name == name);
        let element = found.expect("it is one that MQSim knows").clone();
        if !element.is_given && !self.drive.assumed.contains(&element.to_string()) {
            self.drive.assumed.push(element.to_string());
        }
        element
    }

    /// Gives `key` the `value` that comes `from` these elements. One that it has anyway is not given,
    /// so that it yields to other options as a built-in profile's does.
    fn carry(&mut self, key: Key, value: u64, from: &[&Element]) -> Result<()> {
        if self.drive.settings.get(key) == value {
            return Ok(());
        }
        set(&mut self.drive.settings, key, &key.value(value).to_string()).with_context(|| {
            let given = from.iter().find(|element| element.is_given);
            format!("{}: {}", given.unwrap_or(&from[0]).place, list(from))
        })
    }

    fn carry_number(&mut self, key: Key, name: &str) -> Result<u64> {
        let element = self.take(name);
        let number = element.number()?;
        self.carry(key, number, &[&element]).map(|()| number)
    }

    /// Lists `element` as not carried over, and with it those in the file whose names have any of `parts`.
    fn leave(&mut self, element: Option<&Element>, parts: &[&str], why: impl Display) {
        let others = self.elements.known.iter().filter(|other| {
            let is_first = element.is_some_and(|element| element.name == other.name);
            other.is_given && !is_first && parts.iter().any(|part| other.name.contains(part))
        });
        let others = others.map(|other| other.name.to_owned());
        let names = list(element.map(Element::to_string).into_iter().chain(others));
        self.note(&names, why);
    }

    fn note(&mut self, names: &str, why: impl Display) {
        if !names.is_empty() {
            self.drive.left_out.push(format!("{names}: {why}"));
        }
    }

    fn geometry(&mut self) -> Result<()> {
        let [channels, chips] =
            ["Flash_Channel_Count", "Chip_No_Per_Channel"].map(|name| self.take(name));
        let [dies, planes] = ["Die_No_Per_Chip", "Plane_No_Per_Die"].map(|name| self.take(name));
        let levels = [&channels, &chips, &dies, &planes];
        let all_planes = levels.iter().try_fold(1_u64, |product, level| {
            level.count().map(|count| product.saturating_mul(count))
        })?;
        self.carry(Key::Planes, all_planes, &levels)?;
        self.carry(Key::Channels, channels.count()?, &[&channels])?;
        self.carry(Key::DiesPerPackage, dies.count()?, &[&dies])?;
        self.carry(Key::PlanesPerDie, planes.count()?, &[&planes])?;
        let pages = self.carry_number(Key::PagesPerBlock, "Page_No_Per_Block")?;
        let page_bytes = self.carry_number(Key::PageSize, "Page_Capacity")?;

        // MQSim's ratio is a share of the flash, and spare_percent one of the capacity.
        let [blocks, ratio] =
            ["Block_No_Per_Plane", "Overprovisioning_Ratio"].map(|name| self.take(name));
        let spare = ratio.share()?;
        let sectors = blocks.count()? as f64 * (pages * page_bytes / SECTOR_BYTES) as f64;
        let capacity = ((sectors * (1.0 - spare)) as u64).saturating_mul(all_planes * SECTOR_BYTES);
        let capacity = capacity.div_ceil(MIB).saturating_mul(MIB);
        self.carry(Key::Capacity, capacity, &[&blocks, &ratio])?;
        let percent = (1e4 * spare / (1.0 - spare)).round() / 100.0;
        self.carry(Key::SparePercent, percent as u64, &[&ratio])?;
        if percent.fract() > 0.0 {
            let why = format!(
                "it is {percent}% of the capacity, and is rounded down to spare_percent={}",
                percent as u64
            );
            self.leave(Some(&ratio), &[], why);
        }
        Ok(())
    }

    fn cells(&mut self) -> Result<()> {
        use Key::*;
        let technology = self.take("Flash_Technology");
        let cell = technology.choice(&["SLC", "MLC", "TLC"])?;
        // First, since a cell brings times of its own.
        self.carry(Cell, cell as u64, &[&technology])?;
        let types = [&["LSB"][..], &["LSB", "MSB"], &["LSB", "CSB", "MSB"]][cell];
        for (operation, keys) in [
            ("Read", [ReadUs, Read2Us, Read3Us]),
            ("Program", [ProgramUs, Program2Us, Program3Us]),
        ] {
            let mut before = None;
            for (key, page_type) in keys.into_iter().zip(types) {
                let element = self.take(&format!("Page_{operation}_Latency_{page_type}"));
                // 0 stands for the time of the type before.
                let time = element.number()?.max(before.map_or(0, |_| 1));
                let is_same = before.replace(time) == Some(time);
                self.carry(key, if is_same { 0 } else { time }, &[&element])?;
            }
        }
        self.carry_number(EraseUs, "Block_Erase_Latency")?;
        self.carry_number(Endurance, "Block_PE_Cycles_Limit")?;

        let support = self.take("CMD_Suspension_Support");
        let (none, names) = (0, ["NONE", "PROGRAM", "ERASE", "PROGRAM_ERASE"]);
        let shown = (support.choice(&names)? != none).then_some(&support);
        let why = "MQSim's schedulers never suspend; erase_suspend=1 and program_suspend=1 do";
        self.leave(shown, &["Suspend_", "_suspend_"], why);
        Ok(())
    }

    /// MQSim rounds the time of a transfer on the channel down to whole nanoseconds.
    fn channel(&mut self) -> Result<()> {
        self.take("Memory_Type").choice(&["FLASH"])?;
        self.take("Flash_Comm_Protocol").choice(&["NVDDR2"])?;
        let [rate, width] =
            ["Channel_Transfer_Rate", "Flash_Channel_Width"].map(|name| self.take(name));
        let (transfers, per_us) = (4096 / width.count()?, rate.count()?);
        let time = match 1000 / per_us {
            0 => {
                let why = "MQSim gives transfers no time above 1000 MT/s, and flashbed does; bus_data_us=0 is as MQSim";
                self.leave(Some(&rate), &[], why);
                transfers * 1000 / per_us
            }
            nanos => {
                if nanos * per_us < 990 {
                    let real = rounded(1000.0 / nanos as f64);
                    self.leave(Some(&rate), &[], format!("the channel runs at {real} MT/s, as in MQSim, which rounds a transfer down to {nanos} ns"));
                }
                transfers * nanos
            }
        };
        self.carry(Key::BusDataUs, time, &[&rate, &width])
    }

    fn host(&mut self) -> Result<()> {
        let [speed, lanes] = ["PCIe_Lane_Bandwidth", "PCIe_Lane_Count"].map(|name| self.take(name));
        let megabytes = 1000.0 * speed.speed()? * lanes.count()? as f64 * LINK_EFFICIENCY;
        self.carry(
            Key::LinkMbPerS,
            (megabytes as u64).max(1),
            &[&speed, &lanes],
        )?;
        let interface = self.take("HostInterface_Type");
        let is_sata = interface.choice(&["NVME", "SATA"])? == 1;
        let (queue, unused) = match is_sata {
            true => ("IO_Queue_Depth", &["Queue_Fetch_Size"][..]),
            false => ("Queue_Fetch_Size", &["IO_Queue_Depth", "SATA_"][..]),
        };
        let queue = self.take(queue);
        self.carry(Key::MaxCommands, queue.count()?, &[&queue])?;
        if is_sata {
            let why = "there is no SATA; firmware_read_us and firmware_write_us add a delay";
            self.leave(Some(&interface), &["SATA_"], why);
        }
        self.leave(
            None,
            unused,
            "the host's side is up to the workload, as with --iodepth",
        );
        Ok(())
    }

    fn mapping(&mut self) -> Result<()> {
        let mapping = self.take("Address_Mapping");
        let scheme = self.take("Plane_Allocation_Scheme");
        if mapping.choice(&["PAGE_LEVEL", "HYBRID"])? == 1 {
            set(&mut self.drive.settings, Key::Ftl, "hybrid")?;
            let why = "MQSim's hybrid mapping is an empty stub, so this is flashbed's ftl=hybrid";
            self.leave(Some(&mapping), &["Plane_Allocation"], why);
        } else if let Kind::Choice([_dynamic, schemes @ ..]) = Key::PlaneAllocation.kind() {
            let position = 1 + scheme.choice(schemes)?;
            self.carry(Key::PlaneAllocation, position as u64, &[&scheme])?;
        }
        let ideal = self.take("Ideal_Mapping_Table");
        let shown = (!ideal.is_true()?).then_some(&ideal);
        let why = "the whole map is in RAM; ftl=dftl caches a part, whose size is ram";
        self.leave(shown, &["CMT_"], why);

        let capacity = self.take("Data_Cache_Capacity");
        let why = "writes wait for the flash, as with TURNED_OFF in MQSim's workload; write_buffer adds a cache";
        self.leave(Some(&capacity), &["Caching_", "Data_Cache_"], why);

        // Both schedulers put reads first. They differ only among several flows.
        let scheduler = self.take("Transaction_Scheduling_Policy");
        let names = ["OUT_OF_ORDER", "PRIORITY_OUT_OF_ORDER"];
        if scheduler.choice(&names).is_err() {
            self.leave(
                Some(&scheduler),
                &[],
                "reads go first, as with OUT_OF_ORDER",
            );
        }
        Ok(())
    }

    fn garbage_collection(&mut self) -> Result<()> {
        let policy = self.take("GC_Block_Selection_Policy");
        match policy.choice(&["GREEDY", "FIFO"]) {
            Ok(0) => {}
            Ok(_) => set(&mut self.drive.settings, Key::Gc, "fifo")?,
            Err(_) => self.leave(Some(&policy), &[], "victims are chosen by gc=greedy"),
        }
        if self.take("Preemptible_GC_Enabled").is_true()? {
            set(&mut self.drive.settings, Key::GcMode, "paced")?;
        }
        let threshold = self.take("GC_Exec_Threshold");
        let blocks = self.take("Block_No_Per_Plane").count()?;
        let erased = ((threshold.share()? * blocks as f64) as u64).max(LEAST_ERASED_BLOCKS);
        let why = format!("a plane keeps 1 block erased, so an aged drive copies less; gc_start_blocks={erased} is as MQSim");
        self.leave(Some(&threshold), &["GC_Hard"], why);
        for (name, why) in [
            ("Use_Copyback_for_GC", "copies go over the channel"),
            (
                "Enabled_Preconditioning",
                "a drive starts empty; --precondition ages it",
            ),
        ] {
            let element = self.take(name);
            if element.is_true()? {
                self.leave(Some(&element), &[], why);
            }
        }
        Ok(())
    }

    fn rest(&mut self) {
        let why = "MQSim reads them and does not use them; wear_levelling chooses a policy";
        self.leave(None, &["Wearleveling"], why);
        let parts = ["Seed", "Logging", "Metadat"];
        self.leave(None, &parts, "flashbed has no use for them");
        let (replaced, unknown) = (list(&self.elements.replaced), list(&self.elements.unknown));
        self.note(&replaced, "given again, and the last counts, as in MQSim");
        self.note(
            &unknown,
            "unknown to MQSim, or not in the section where it looks",
        );
    }
}
