// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Static plane allocation: the address of a page chooses its plane.
//!
//! A scheme has a letter for the channel, the way (a package on its channel), the die and the plane.
//! From one logical page to the next, the first changes fastest. The names are MQSim's.

use crate::model::prelude::*;

pub(crate) const ALLOCATION_NAMES: &[&str] = &[
    "dynamic", "cwdp", "cwpd", "cdwp", "cdpw", "cpwd", "cpdw", "wcdp", "wcpd", "wdcp", "wdpc",
    "wpcd", "wpdc", "dcwp", "dcpw", "dwcp", "dwpc", "dpcw", "dpwc", "pcwd", "pcdw", "pwcd", "pwdc",
    "pdcw", "pdwc",
];

plug_in! {
    topics {
        Allocation "Geometry and over-provisioning" {
            settings {
                142 plane_allocation PlaneAllocation, Choice(ALLOCATION_NAMES), 0,
                    "With dynamic, the planes take writes in turn. The others stripe addresses over channels, ways (packages), dies and planes, the first letter fastest.";
            }
        }
    }
}

/// The plane at `index` of a stripe in the order of `scheme`. Where the channels have unequal numbers
/// of packages, some places have none.
fn plane_at(geometry: &Geometry, scheme: &str, mut index: u64) -> Option<u64> {
    let Geometry {
        channels, packages, ..
    } = *geometry;
    let dies = packages * geometry.dies_per_package;
    let (mut package, mut rest) = (0, 0);
    for letter in scheme.bytes() {
        let (sum, count, stride) = match letter {
            b'c' => (&mut package, channels, 1),
            b'w' => (&mut package, packages.div_ceil(channels), channels),
            b'd' => (&mut rest, geometry.dies_per_package, packages),
            _ => (&mut rest, geometry.planes / dies, dies),
        };
        *sum += index % count * stride;
        index /= count;
    }
    (package < packages).then_some(package + rest)
}

#[derive(Clone)]
pub(crate) struct StaticAllocation<P: Platform> {
    /// The plane of each page of a stripe.
    planes: Array<P, u16>,
    page_shift: u32,
}

impl<P: Platform> StaticAllocation<P> {
    /// `None` if allocation is dynamic.
    pub(crate) fn new(config: &Config, memory: &mut Memory) -> Result<Option<Self>> {
        let (geometry, choice) = (&config.geometry, config.settings.get(Key::PlaneAllocation));
        if choice == 0 || !config.takes(Key::PlaneAllocation.topic()) {
            return Ok(None);
        }
        let scheme = ALLOCATION_NAMES.at(choice)?;
        let mut planes = memory.array::<P, _>(geometry.planes)?;
        let in_order = (0..).filter_map(|index| plane_at(geometry, scheme, index));
        for (slot, plane) in planes.iter_mut().zip(in_order) {
            *slot = plane as u16;
        }
        let page_shift = geometry.units_per_page.trailing_zeros();
        Ok(Some(Self { planes, page_shift }))
    }

    #[inline]
    pub(crate) fn plane_of(&self, unit: Logical) -> u64 {
        let index = (unit.0 >> self.page_shift).checked_rem(self.planes.len() as u64);
        let plane = index.and_then(|index| self.planes.get(index as usize));
        plane.map_or(0, |&plane| plane.into())
    }
}
