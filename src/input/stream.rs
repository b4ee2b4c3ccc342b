//! A CSV of any length, row by row, saved in any of the ways that a [`Sheet`](super::Sheet) may be.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use csv::ByteRecord;
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::sheet::find_header;
use super::source::wide_encoding;
use super::{InputError, Source};

/// The header must be within this, and no row may be longer.
const HEAD_BYTES: u64 = 1 << 20;

/// Fails where a quote that is never closed would have one row fill the memory.
struct Rationed {
    bytes: Box<dyn Read>,
    since_row: Rc<Cell<u64>>,
}

impl Read for Rationed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.since_row.get() > HEAD_BYTES {
            return Err(io::Error::other("this row never ends; is a quote left open?"));
        }
        let count = self.bytes.read(buffer)?;
        self.since_row.set(self.since_row.get() + count as u64);
        Ok(count)
    }
}

pub struct Stream {
    path: PathBuf,
    reader: csv::Reader<Rationed>,
    since_row: Rc<Cell<u64>>,
    pub header: Vec<String>,
    pub separator: u8,
    row: ByteRecord,
    /// For files whose lines end in a bare carriage return.
    rows_read: u64,
}

/// The first bytes, and a reader that still has them.
fn peek(mut bytes: Box<dyn Read>, count: u64) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let mut head = Vec::new();
    bytes.by_ref().take(count).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(io::Cursor::new(head).chain(bytes))))
}

fn opened(path: &Path) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let (start, mut bytes) = peek(Box::new(File::open(path)?), 4)?;
    if let Some(encoding) = wide_encoding(&start) {
        bytes = Box::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(bytes));
    }
    peek(bytes, HEAD_BYTES)
}

impl Stream {
    /// The header is the first row in which `is_column` knows the most cells.
    pub fn open(path: &Path, is_column: impl Fn(&str) -> bool) -> Result<Self, InputError> {
        let refuse = |cause: &str| InputError::new(format!("{}: {cause}", path.display()));
        let (mut head, bytes) =
            opened(path).map_err(|error| refuse(&format!("cannot read the file: {error}")))?;
        if head.len() as u64 == HEAD_BYTES {
            head.truncate(head.iter().rposition(|byte| b"\r\n".contains(byte)).unwrap_or(0));
        }
        let (separator, place, header) = find_header(&Source::decode(path, &head)?.text, is_column)
            .ok_or_else(|| refuse("no header row with known columns was found"))?;
        let since_row = Rc::new(Cell::new(0));
        let mut builder = csv::ReaderBuilder::new();
        builder.delimiter(separator).has_headers(false).flexible(true).buffer_capacity(1 << 16);
        let mut stream = Self {
            path: path.into(),
            reader: builder.from_reader(Rationed { bytes, since_row: since_row.clone() }),
            since_row,
            header: header.into_iter().map(|cell| cell.value).collect(),
            separator,
            row: ByteRecord::new(),
            rows_read: 0,
        };
        (0..=place).try_for_each(|_| stream.advance().map(drop))?;
        Ok(stream)
    }

    /// Goes to the next row that holds anything. False at the end.
    pub fn advance(&mut self) -> Result<bool, InputError> {
        loop {
            let has_row = self.reader.read_byte_record(&mut self.row).map_err(|e| self.error(e))?;
            self.since_row.set(0);
            self.rows_read += 1;
            let is_filled = (0..self.row.len()).any(|column| !self.cell(column).is_empty());
            if !has_row || (is_filled && !self.cell(0).starts_with(b"```")) {
                return Ok(has_row);
            }
        }
    }

    /// Trimmed, also of no-break spaces, and empty beyond the row's end.
    pub fn cell(&self, column: usize) -> &[u8] {
        let cell = self.row.get(column).unwrap_or_default();
        match cell {
            [b'!'..=b'~'] | [b'!'..=b'~', .., b'!'..=b'~'] => cell,
            _ => str::from_utf8(cell).map_or(cell.trim_ascii(), |text| text.trim().as_bytes()),
        }
    }

    pub fn width(&self) -> usize {
        self.row.len()
    }

    /// With the file and the present row's line.
    pub fn error(&self, cause: impl std::fmt::Display) -> InputError {
        let line = self.row.position().map_or(0, csv::Position::line).max(self.rows_read);
        InputError::new(format!("{}:{line}: {cause}", self.path.display()))
    }
}
