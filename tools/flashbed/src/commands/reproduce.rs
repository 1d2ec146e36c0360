// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed reproduce`.

use crate::output::{self, Format};
use anyhow::Result;
use flashbed_experiments::{Measurement, Published, Reproduce};
use flashbed_harness::{files::Uses, text::rounded};
use serde_json::{json, Value};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Only print the names
    #[arg(long)]
    list: bool,

    #[command(flatten)]
    options: Reproduce,
}

fn to_json(row: &Measurement) -> Value {
    let published = match row.published {
        Published::Number(number) => json!(number),
        Published::Trend(trend) => json!(trend),
        Published::Nothing => Value::Null,
    };
    let words = row.command.as_ref();
    let command =
        words.map(|words| Vec::from_iter(words.iter().map(|word| word.to_string_lossy())));
    json!({"experiment": row.experiment, "quantity": row.quantity, "published": published, "measured": row.measured, "command": command})
}

fn to_text(row: Measurement) -> Vec<String> {
    let published = match row.published {
        Published::Number(number) => number.to_string(),
        Published::Trend(trend) => trend.into(),
        Published::Nothing => "-".into(),
    };
    let measured = rounded(row.measured);
    vec![row.experiment.into(), row.quantity, measured, published]
}

pub(crate) fn reproduce(Args { list, options }: &Args, format: Format) -> Result<()> {
    Uses::default().reads("--trace", &options.trace).check()?;
    match (list, format) {
        (true, Format::Json) => output::json(&options.experiments()?.into()),
        (true, Format::Table) => options.experiments()?.iter().try_for_each(output::line),
        (false, Format::Json) => output::json(&options.measure()?.iter().map(to_json).collect()),
        (false, Format::Table) => output::table_under(
            &["EXPERIMENT", "QUANTITY", "MEASURED", "PUBLISHED"],
            options.measure()?.into_iter().map(to_text),
        ),
    }
}
