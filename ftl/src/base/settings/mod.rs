// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What users say about a device, and the checked configuration that follows from it.

mod config;
mod effect;
mod error;
mod given;
mod key;
mod layout;
pub(crate) mod profiles;
pub(crate) mod table;
mod value;

pub use crate::model::registry::{Key, Topic};
pub use config::Config;
pub use effect::NoEffect;
pub use error::SettingError;
pub use given::Settings;
pub(crate) use layout::MapLayout;
pub use layout::ZoneLayout;
pub use value::{parse_size, ExactSize, Kind, Value};
pub(crate) use value::{GIB, KIB, MIB, PIB, US};
