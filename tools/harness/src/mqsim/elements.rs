// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The elements of an `ssdconfig.xml`, and MQSim's values for those that are missing.

use anyhow::{anyhow, bail, ensure, Context, Result};
use roxmltree::{Document, Error, Node, ParsingOptions};
use std::fmt;

/// MQSim's own file has about 150. The parser recurses, so this also bounds its stack.
const MAX_NODES: u32 = 1000;
const MAX_SHOWN_CHARS: usize = 48;
const ROOT: &str = "Execution_Parameter_Set";
const HOST: &str = "Host_Parameter_Set";
const DEVICE: &str = "Device_Parameter_Set";
const FLASH: &str = "Flash_Parameter_Set";
/// Each section, after the one that holds it.
const SECTIONS: [(&str, &str); 3] = [(ROOT, HOST), (ROOT, DEVICE), (DEVICE, FLASH)];

/// Each element with its section and its default, which are those of MQSim's `src/exec/*_Parameter_Set.cpp`.
const KNOWN: &[(&str, &str, &str)] = &[
    (HOST, "PCIe_Lane_Bandwidth", "0.4"),
    (HOST, "PCIe_Lane_Count", "4"),
    (HOST, "SATA_Processing_Delay", "0"),
    (HOST, "Enable_ResponseTime_Logging", "false"),
    (HOST, "ResponseTime_Logging_Period_Length", "400000"),
    (DEVICE, "Seed", "123"),
    (DEVICE, "Enabled_Preconditioning", "true"),
    (DEVICE, "Memory_Type", "FLASH"),
    (DEVICE, "HostInterface_Type", "NVME"),
    (DEVICE, "IO_Queue_Depth", "1024"),
    (DEVICE, "Queue_Fetch_Size", "512"),
    (DEVICE, "Caching_Mechanism", "ADVANCED"),
    (DEVICE, "Data_Cache_Sharing_Mode", "SHARED"),
    (DEVICE, "Data_Cache_Capacity", "536870912"),
    (DEVICE, "Data_Cache_DRAM_Row_Size", "8192"),
    (DEVICE, "Data_Cache_DRAM_Data_Rate", "800"),
    (DEVICE, "Data_Cache_DRAM_Data_Busrt_Size", "4"),
    (DEVICE, "Data_Cache_DRAM_tRCD", "13"),
    (DEVICE, "Data_Cache_DRAM_tCL", "13"),
    (DEVICE, "Data_Cache_DRAM_tRP", "13"),
    (DEVICE, "Address_Mapping", "PAGE_LEVEL"),
    (DEVICE, "Ideal_Mapping_Table", "false"),
    (DEVICE, "CMT_Capacity", "2097152"),
    (DEVICE, "CMT_Sharing_Mode", "SHARED"),
    (DEVICE, "Plane_Allocation_Scheme", "CWDP"),
    (DEVICE, "Transaction_Scheduling_Policy", "OUT_OF_ORDER"),
    (DEVICE, "Overprovisioning_Ratio", "0.07"),
    (DEVICE, "GC_Exec_Threshold", "0.05"),
    (DEVICE, "GC_Block_Selection_Policy", "RGA"),
    (DEVICE, "Use_Copyback_for_GC", "false"),
    (DEVICE, "Preemptible_GC_Enabled", "true"),
    (DEVICE, "GC_Hard_Threshold", "0.005"),
    (DEVICE, "Dynamic_Wearleveling_Enabled", "true"),
    (DEVICE, "Static_Wearleveling_Enabled", "true"),
    (DEVICE, "Static_Wearleveling_Threshold", "100"),
    (DEVICE, "Preferred_suspend_erase_time_for_read", "700000"),
    (DEVICE, "Preferred_suspend_erase_time_for_write", "700000"),
    (DEVICE, "Preferred_suspend_write_time_for_read", "100000"),
    (DEVICE, "Flash_Channel_Count", "8"),
    (DEVICE, "Flash_Channel_Width", "1"),
    (DEVICE, "Channel_Transfer_Rate", "300"),
    (DEVICE, "Chip_No_Per_Channel", "4"),
    (DEVICE, "Flash_Comm_Protocol", "NVDDR2"),
    (FLASH, "Flash_Technology", "MLC"),
    (FLASH, "CMD_Suspension_Support", "ERASE"),
    (FLASH, "Page_Read_Latency_LSB", "75000"),
    (FLASH, "Page_Read_Latency_CSB", "75000"),
    (FLASH, "Page_Read_Latency_MSB", "75000"),
    (FLASH, "Page_Program_Latency_LSB", "750000"),
    (FLASH, "Page_Program_Latency_CSB", "750000"),
    (FLASH, "Page_Program_Latency_MSB", "750000"),
    (FLASH, "Block_Erase_Latency", "3800000"),
    (FLASH, "Block_PE_Cycles_Limit", "10000"),
    (FLASH, "Suspend_Erase_Time", "700000"),
    (FLASH, "Suspend_Program_Time", "100000"),
    (FLASH, "Die_No_Per_Chip", "2"),
    (FLASH, "Plane_No_Per_Die", "2"),
    (FLASH, "Block_No_Per_Plane", "2048"),
    (FLASH, "Page_No_Per_Block", "256"),
    (FLASH, "Page_Capacity", "8192"),
    (FLASH, "Page_Metadat_Capacity", "1872"),
];

/// A user's text, on one short line.
fn shown(text: &str) -> String {
    let start = text.chars().take(MAX_SHOWN_CHARS);
    let dots = text.chars().nth(MAX_SHOWN_CHARS).map_or("", |_| "...");
    String::from_iter(start.flat_map(char::escape_debug)) + dots
}

/// It displays as `Name=value`.
#[derive(Clone)]
pub(super) struct Element {
    pub(super) name: &'static str,
    text: String,
    /// The file, and the line if it is there.
    pub(super) place: String,
    pub(super) is_given: bool,
}

impl fmt::Display for Element {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.name, shown(&self.text))
    }
}

impl Element {
    fn valid<T>(&self, value: Option<T>, takes: &str) -> Result<T> {
        value.with_context(|| format!("{}: {self} is not valid; it takes {takes}", self.place))
    }

    /// MQSim would stop at the first character that is no digit, and so read `7.5e4` as 7.
    pub(super) fn number(&self) -> Result<u64> {
        self.valid(self.text.parse().ok(), "a whole number, without a unit")
    }

    pub(super) fn count(&self) -> Result<u64> {
        let count = Some(self.number()?).filter(|&count| count > 0);
        self.valid(count, "a whole number from 1 up")
    }

    pub(super) fn speed(&self) -> Result<f64> {
        let speed = self.text.parse().ok().filter(|speed: &f64| *speed > 0.0);
        self.valid(speed, "a number above 0, such as 1.5")
    }

    pub(super) fn share(&self) -> Result<f64> {
        let is_share = |share: &f64| (0.0..1.0).contains(share);
        let share = self.text.parse().ok().filter(is_share);
        self.valid(share, "a share from 0 to under 1, such as 0.07")
    }

    /// Its position among `words`.
    pub(super) fn choice(&self, words: &[&str]) -> Result<usize> {
        let is_it = |word: &&str| word.eq_ignore_ascii_case(&self.text);
        self.valid(words.iter().position(is_it), &words.join(", "))
    }

    /// To MQSim all but `false` is true, even `0`.
    pub(super) fn is_true(&self) -> Result<bool> {
        Ok(self.choice(&["false", "true"])? == 1)
    }
}

pub(super) struct Elements {
    /// One for each of [`KNOWN`].
    pub(super) known: Vec<Element>,
    /// The names of those that MQSim would pass over.
    pub(super) unknown: Vec<String>,
    /// Those that a later one of the same name replaces.
    pub(super) replaced: Vec<Element>,
}

fn is_named(node: Node<'_, '_>, name: &str) -> bool {
    node.tag_name().name().eq_ignore_ascii_case(name)
}

impl Elements {
    /// Reads the `text` of a file that messages call `file`.
    pub(super) fn parse(file: &str, text: &str) -> Result<Self> {
        // MQSim allows blank lines before the declaration, and XML does not.
        let xml = text.trim_start();
        let skipped = text[..text.len() - xml.len()].matches('\n').count();
        let place = |row: u32| format!("{file}:{}", row as usize + skipped);
        let options = ParsingOptions {
            allow_dtd: false,
            nodes_limit: MAX_NODES,
        };
        let document = Document::parse_with_options(xml, options).map_err(|error| match error {
            Error::DtdDetected => {
                anyhow!("{file}: a DOCTYPE and its entities are not read; remove it")
            }
            Error::NodesLimitReached => anyhow!(
                "{file}: an ssdconfig.xml has at most {MAX_NODES} elements, texts and comments"
            ),
            Error::UnclosedRootNode | Error::UnexpectedEndOfStream | Error::NoRootNode => {
                anyhow!("{file}: the XML is cut short, before </{ROOT}>")
            }
            _ => anyhow!("{}: broken XML: {error}", place(error.pos().row)),
        })?;
        let root = document.root_element();
        if is_named(root, "MQSim_IO_Scenarios") {
            bail!("{file} is MQSim's workload, not its drive; give ssdconfig.xml to --profile, and the workload's trace to `flashbed replay`");
        }
        ensure!(
            is_named(root, ROOT),
            "{file}: <{}> is not MQSim's drive, which is in the <{ROOT}> of an ssdconfig.xml",
            shown(root.tag_name().name())
        );
        let default = |&(_, name, text): &(_, _, &str)| Element {
            name,
            text: text.into(),
            place: file.into(),
            is_given: false,
        };
        let mut elements = Self {
            known: KNOWN.iter().map(default).collect(),
            unknown: Vec::new(),
            replaced: Vec::new(),
        };
        elements.take_section(root, ROOT, &|node| {
            place(document.text_pos_at(node.range().start).row)
        });
        ensure!(
            elements.known.iter().any(|element| element.is_given),
            "{file}: the profile has no element that MQSim knows in <{HOST}> or <{DEVICE}>"
        );
        Ok(elements)
    }

    fn take_section(
        &mut self,
        parent: Node<'_, '_>,
        section: &str,
        place: &dyn Fn(Node<'_, '_>) -> String,
    ) {
        for node in parent.children().filter(Node::is_element) {
            let is_it = |holder, name| holder == section && is_named(node, name);
            if let Some((_, inner)) = SECTIONS.iter().find(|of| is_it(of.0, of.1)) {
                self.take_section(node, inner, place);
            } else if let Some(index) = KNOWN.iter().position(|of| is_it(of.0, of.1)) {
                let texts = node.children().filter(Node::is_text);
                let text = String::from_iter(texts.filter_map(|text| text.text()));
                let element = Element {
                    name: KNOWN[index].1,
                    text: text.trim().into(),
                    place: place(node),
                    is_given: true,
                };
                let old = std::mem::replace(&mut self.known[index], element);
                self.replaced.extend(old.is_given.then_some(old));
            } else {
                self.unknown.push(shown(node.tag_name().name()));
            }
        }
    }
}
