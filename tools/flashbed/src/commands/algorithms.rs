// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed list --algorithms`.

use crate::output::{self, Format};
use anyhow::Result;
use flashbed_ftl::{
    ftls,
    policy::{Gc, WearLevelling},
    settings::{Key, Settings},
};
use flashbed_harness::settings;
use serde_json::{json, Map, Value};

/// Why a drive cannot have both, if so.
fn conflict(ftl: &str, leveller: &str) -> Result<Option<String>> {
    let mut given = Settings::default();
    for (key, value) in [(Key::Ftl, ftl), (Key::WearLevelling, leveller)] {
        settings::set(&mut given, key, value)?;
    }
    Ok(settings::resolve(&given)
        .err()
        .map(|error| error.to_string()))
}

pub(crate) fn list(format: Format) -> Result<()> {
    let (mut rows, mut objects) = (Vec::new(), Vec::new());
    for ftl in ftls::ALL {
        let (mut works, mut refused) = (Vec::new(), Map::new());
        for (name, _) in WearLevelling::all() {
            match conflict(ftl.name, name)? {
                Some(why) => drop(refused.insert(name.into(), why.into())),
                None => works.push(name),
            }
        }
        rows.push(vec![ftl.name.into(), works.join(" "), ftl.summary.into()]);
        objects.push(json!({"name": ftl.name, "summary": ftl.summary, "wear_levelling": works, "refused": refused}));
    }
    let levellers = Vec::from_iter(WearLevelling::all().map(|(name, it)| [name, it.summary()]));
    let gcs = Vec::from_iter(Gc::all().map(|(name, gc)| [name, gc.summary()]));
    if format == Format::Json {
        let object = |[name, summary]: &[&str; 2]| json!({"name": name, "summary": summary});
        let [levellers, gcs] = [levellers, gcs].map(|all| Value::from_iter(all.iter().map(object)));
        return output::json(
            &json!({"ftls": objects, "wear_levellers": levellers, "victim_policies": gcs}),
        );
    }
    output::table_under(&["FTL", "WEAR LEVELLING", "WHAT IT IS"], rows)?;
    for (headings, policies) in [
        (["WEAR LEVELLING", "WHAT IT DOES"], levellers),
        (["GC", "ITS VICTIM"], gcs),
    ] {
        output::line("")?;
        output::table_under(
            &headings,
            policies.iter().map(|row| row.map(String::from).into()),
        )?;
    }
    Ok(())
}
