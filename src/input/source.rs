//! A user's file as text, whatever editor saved it.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use unicode_normalization::UnicodeNormalization;

use super::InputError;

const MAX_BYTES: u64 = 4 << 20;
pub const MAX_TABLE_BYTES: u64 = 16 << 20;

/// A range of bytes in a [`Source`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Span {
    pub start: usize,
    pub end: usize,
}

#[derive(Debug, Clone)]
pub struct Source {
    pub path: PathBuf,
    pub text: String,
}

impl Source {
    pub fn read(path: &Path) -> Result<Self, InputError> {
        let refuse = |cause: &str| InputError::new(format!("{}: {cause}", path.display()));
        let (mut bytes, limit) =
            (Vec::new(), if is_sheet(path) { MAX_TABLE_BYTES } else { MAX_BYTES });
        File::open(path)
            .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
            .map_err(|error| refuse(&format!("cannot read the file: {error}")))?;
        if bytes.len() as u64 > limit {
            return Err(refuse(&format!(
                "the file is larger than the limit of {} MiB",
                limit >> 20
            )));
        }
        Self::decode(path, &bytes)
    }

    pub(super) fn decode(path: &Path, bytes: &[u8]) -> Result<Self, InputError> {
        let refuse = |cause: &str| InputError::new(format!("{}: {cause}", path.display()));
        if bytes.starts_with(b"PK\x03\x04") {
            return Err(refuse("this is a workbook or an archive; save it as CSV or YAML text"));
        }
        let text = decode(bytes, path).filter(|text| !text.contains('\0'));
        Ok(Self::new(
            path,
            &text.ok_or_else(|| refuse("it holds bytes that are not text; save it as UTF-8"))?,
        ))
    }

    pub fn new(path: impl Into<PathBuf>, text: &str) -> Self {
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
        // Text pasted from a manual or a web page brings no-break spaces and code fences along.
        let lines = text
            .split_inclusive('\n')
            .map(|line| if line.starts_with("```") { "\n" } else { line });
        let text = lines.collect::<String>().replace(['\u{a0}', '\u{202f}'], " ").nfc().collect();
        Self { path: path.into(), text }
    }

    /// A path written in this file, which is relative to the file.
    pub fn beside(&self, written: &str) -> PathBuf {
        let folder = self.path.parent().unwrap_or(Path::new(""));
        folder.join(written.replace('\\', "/"))
    }

    /// Whether the file is a spreadsheet's export rather than YAML or JSON.
    pub fn is_sheet(&self) -> bool {
        is_sheet(&self.path)
    }
}

fn is_sheet(path: &Path) -> bool {
    path.extension().map(|e| e.to_ascii_lowercase()).is_some_and(|e| e == "csv" || e == "tsv")
}

/// UTF-16, with a byte-order mark or without.
pub(super) fn wide_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    match bytes {
        [0xFF, 0xFE, ..] | [1..=127, 0, _, 0, ..] => Some(UTF_16LE),
        [0xFE, 0xFF, ..] | [0, 1..=127, 0, _, ..] => Some(UTF_16BE),
        _ => None,
    }
}

fn decode(bytes: &[u8], path: &Path) -> Option<String> {
    let is_utf8 = || Encoding::for_bom(bytes).is_some() || str::from_utf8(bytes).is_ok();
    let marked = wide_encoding(bytes).or_else(|| is_utf8().then_some(UTF_8));
    if let Some(encoding) = marked {
        let (text, _, is_malformed) = encoding.decode(bytes);
        return (!is_malformed).then(|| text.into_owned());
    }
    let (good, bad) = bytes.utf8_chunks().fold((0, 0), |(good, bad), chunk| {
        (
            good + chunk.valid().chars().filter(|c| !c.is_ascii()).count(),
            bad + chunk.invalid().len(),
        )
    });
    let (text, name): (String, _) = if good > bad {
        let pieces = bytes
            .utf8_chunks()
            .map(|chunk| chunk.valid().to_owned() + &WINDOWS_1252.decode(chunk.invalid()).0);
        (pieces.collect(), "UTF-8 with some windows-1252")
    } else {
        let encoding = code_page(bytes);
        (encoding.decode(bytes).0.into_owned(), encoding.name())
    };
    let line = bytes.utf8_chunks().next()?.valid().matches('\n').count() + 1;
    if !text.contains('\0') {
        tracing::warn!(
            "{}:{line}: this is not UTF-8, so the file was read as {name}; if names look wrong, save it as UTF-8",
            path.display()
        );
    }
    Some(text)
}

/// A few accents are too little to tell Latin code pages apart, but whole words in another script do.
fn code_page(bytes: &[u8]) -> &'static Encoding {
    if !bytes.windows(3).any(|run| run.iter().all(|byte| !byte.is_ascii())) {
        return WINDOWS_1252;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, true);
    detector.guess(None, Utf8Detection::Deny)
}

/// Checks, without changing anything, that a file can be written and is none of `inputs`.
pub fn check_output(path: &Path, inputs: &[&Path]) -> Result<(), InputError> {
    let refuse =
        |cause: String| InputError::new(format!("cannot write {}: {cause}", path.display()));
    let existing = path.canonicalize().ok();
    if existing.is_some() && inputs.iter().any(|input| input.canonicalize().ok() == existing) {
        return Err(refuse("this command also reads it".into()));
    }
    let is_new = path.symlink_metadata().is_err();
    File::options()
        .create(true)
        .append(true)
        .open(path)
        .map_err(|error| refuse(error.to_string()))?;
    if is_new {
        let _ = std::fs::remove_file(path);
    }
    Ok(())
}
