//! A run as a CSV that `plan` can read.

use indexmap::IndexMap;

use crate::input::inert;
use crate::record::{Record, Value};
use crate::rig::{Readings, Rig, Statement};

pub fn to_csv(record: &Record, rig: &Rig) -> std::io::Result<String> {
    let mut header = vec!["step".to_owned()];
    header.extend(rig.contactor_names().chain(rig.sensor_names()).map(inert));
    header.extend(rig.sensor_names().map(|name| inert(&format!("{name} value"))));
    header.extend(["gain", "candidates"].map(String::from));
    let mut rows = vec![header];
    let cell = |number: Option<f64>| number.map_or(String::new(), |number| number.to_string());
    let row = |number: usize,
               closed: &[String],
               readings: &Readings,
               values: &IndexMap<String, Value>,
               rest: [String; 2]| {
        let mut row = vec![number.to_string()];
        row.extend(positions(rig, closed));
        row.extend(
            readings.values().map(|said| said.map_or(String::new(), |said| said.to_string())),
        );
        row.extend(values.values().map(|value| cell(value.value)));
        row.extend(rest);
        row
    };
    rows.extend(
        record
            .report
            .look
            .iter()
            .map(|look| row(0, &look.closed, &look.readings, &look.values, Default::default())),
    );
    for (number, step) in (1..).zip(&record.report.steps) {
        rows.push(row(
            number,
            &step.closed,
            &step.readings,
            &step.values,
            [cell(step.gain), step.candidate_count.to_string()],
        ));
    }
    add_facts(&mut rows, record, rig);
    let mut text = Vec::new();
    let mut writer = csv::Writer::from_writer(&mut text);
    rows.iter().try_for_each(|row| writer.write_record(row))?;
    drop(writer);
    Ok(String::from_utf8_lossy(&text).into_owned())
}

/// A row for each thing that a person established, under a column of its own.
fn add_facts(rows: &mut Vec<Vec<String>>, record: &Record, rig: &Rig) {
    for found in &record.report.by_hand {
        let rest = rig.closed_names(rig.rest);
        let (closed, cells): (_, Vec<_>) = match &found.statement {
            Statement::Known { known } => (
                &rest,
                known.iter().map(|(part, is)| (format!("{part} known"), is.clone())).collect(),
            ),
            Statement::Measured { closed, measured } => {
                let cells = measured.iter();
                (
                    closed,
                    cells.map(|(bus, is)| (format!("{bus} measured"), is.to_string())).collect(),
                )
            }
        };
        let mut row = vec![String::new()];
        row.extend(positions(rig, closed));
        for (heading, cell) in cells.into_iter().map(|(heading, cell)| (inert(&heading), cell)) {
            let column = rows[0].iter().position(|known| *known == heading).unwrap_or_else(|| {
                rows[0].push(heading);
                rows[0].len() - 1
            });
            row.resize(row.len().max(column + 1), String::new());
            row[column] = cell;
        }
        rows.push(row);
    }
    let width = rows[0].len();
    rows.iter_mut().for_each(|row| row.resize(width, String::new()));
}

fn positions(rig: &Rig, closed: &[String]) -> impl Iterator<Item = String> {
    rig.contactor_names().map(|name| u8::from(closed.iter().any(|k| k == name)).to_string())
}
