//! CSV as spreadsheets save it: any usual separator, a title above the header, empty rows.

use super::{At, Findings, Span};

pub struct Sheet {
    pub header: Row,
    pub rows: Vec<Row>,
}

/// Trimmed cells, as many as the header has.
pub type Row = Vec<At<String>>;

impl Sheet {
    /// The header is the first row in which `is_column` knows the most cells.
    pub fn parse(findings: &Findings, is_column: impl Fn(&str) -> bool) -> Option<Self> {
        let text = &findings.source.text;
        let Some((separator, place, header)) = find_header(text, is_column) else {
            let help = "the first row names the columns";
            return findings.reject(
                Span::default(),
                "no header row with known columns was found",
                help,
            );
        };
        let rest = rows(text, separator).skip(place + 1);
        let named: Vec<bool> = header.iter().map(|cell| !cell.is_empty()).collect();
        let keep = |row: Row| -> Row {
            let columns = row.into_iter().zip(&named);
            columns.filter_map(|(cell, named)| named.then_some(cell)).collect()
        };
        let mut body = Vec::new();
        for mut row in rest {
            let has_no_column = |(i, cell): &(usize, &At<String>)| {
                !cell.is_empty() && !named.get(*i).is_some_and(|named| *named)
            };
            // Data-frame libraries write a row number under an empty first heading.
            if let Some((_, cell)) = row.iter().enumerate().skip(1).find(has_no_column) {
                let help = "name its column, or quote a cell that holds the separator";
                findings.error(
                    cell.span,
                    format!("`{}` stands under no heading", cell.value),
                    help,
                );
            }
            let end = row.last().map_or(0, |cell| cell.span.end);
            row.resize(named.len(), At { value: String::new(), span: Span { start: end, end } });
            body.push(keep(row));
        }
        let header = keep(header);
        let mut seen = std::collections::HashSet::new();
        for cell in header.iter().filter(|cell| !seen.insert(cell.as_str())) {
            findings.error(cell.span, format!("duplicate column `{}`", cell.value), "remove one");
        }
        Some(Self { header, rows: body })
    }
}

/// The separator, the header's place among the rows that hold anything, and the header.
pub(super) fn find_header(
    text: &str,
    is_column: impl Fn(&str) -> bool,
) -> Option<(u8, usize, Row)> {
    const SEARCHED_ROWS: usize = 100;
    let (mut most, mut best) = (0, None);
    for separator in [b',', b';', b'\t', b'|'] {
        for (place, row) in rows(text, separator).take(SEARCHED_ROWS).enumerate() {
            let known = row.iter().filter(|cell| is_column(cell)).count();
            if known > most {
                (most, best) = (known, Some((separator, place, row)));
            }
        }
    }
    best
}

/// The rows that hold anything.
fn rows(text: &str, separator: u8) -> impl Iterator<Item = Row> {
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true).trim(csv::Trim::All);
    let records = builder.from_reader(text.as_bytes()).into_records().map_while(Result::ok);
    records.filter(|record| record.iter().any(|cell| !cell.is_empty())).map(move |record| {
        let mut next = record.position().map_or(0, |position| position.byte() as usize);
        let place = |cell: &str| {
            // Quotes and spaces are gone from the cell, so look for it near where it must start.
            let near = &text
                [text.floor_char_boundary(next)..text.floor_char_boundary(next + cell.len() + 16)];
            let start = next + near.find(cell).unwrap_or(0);
            next = start + cell.len() + 1;
            let value = cell.strip_prefix('\'').filter(|rest| is_formula(rest)).unwrap_or(cell);
            At { value: value.to_owned(), span: Span { start, end: start + cell.len() } }
        };
        record.iter().map(place).collect()
    })
}

fn is_formula(cell: &str) -> bool {
    cell.starts_with(['=', '+', '-', '@', '\t', '\r'])
}

/// Text for a CSV cell, marked so that no spreadsheet runs it as a formula. [`Sheet`] undoes it.
pub fn inert(text: &str) -> String {
    if is_formula(text) { format!("'{text}") } else { text.to_owned() }
}
