//! Reads text files, allowing for byte order marks, UTF-16, legacy code pages and any line ending.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

const MAX_MIB: u64 = 64;
/// The number of bytes that encoding detection looks at. Detection is slow, and this many are
/// enough.
const MAX_SAMPLE_BYTES: usize = 1 << 18;

#[derive(Debug, thiserror::Error)]
pub enum TextError {
    #[error("{0}")]
    Io(#[from] io::Error),
    #[error("it is larger than the limit of {MAX_MIB} MiB")]
    TooLarge,
    #[error("line {line} is not {encoding} text")]
    Undecodable { line: usize, encoding: &'static str },
}

impl TextError {
    /// Returns the help text that tells the user how to fix the error.
    pub fn help(&self) -> &'static str {
        match self {
            Self::Io(_) => "check the path, and that this user may read the file",
            Self::TooLarge => "check that this is the right file",
            Self::Undecodable { .. } => "save the file as UTF-8",
        }
    }
}

/// Reads a UTF-8 or UTF-16 file into a string with `\n` line endings and no byte order mark.
pub fn read(path: &Path) -> Result<String, TextError> {
    decode(&read_bytes(path)?)
}

/// Strips a UTF-8 byte order mark, which JSON from another program may start with.
pub fn strip_bom(bytes: &[u8]) -> &[u8] {
    bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes)
}

/// Reads a whole file, and fails if it is larger than `MAX_MIB`.
pub fn read_bytes(path: &Path) -> Result<Vec<u8>, TextError> {
    let limit = MAX_MIB << 20;
    let mut bytes = Vec::new();
    if File::open(path)?.take(limit + 1).read_to_end(&mut bytes)? as u64 > limit {
        return Err(TextError::TooLarge);
    }
    Ok(bytes)
}

/// Decodes like [`decode`], but also accepts legacy code pages. If the encoding had to be guessed,
/// its name is returned with the text.
/// `given` is the encoding that the user named. It is used only for bytes that are not valid UTF-8
/// and do not look like UTF-16.
pub fn decode_legacy(
    bytes: &[u8],
    given: Option<&'static Encoding>,
) -> Result<(String, Option<&'static str>), TextError> {
    let error = match decode(bytes) {
        Ok(text) => return Ok((text, None)),
        Err(error) => error,
    };
    if Encoding::for_bom(bytes).is_some() {
        return Err(error);
    }
    // Text in a code page has no zero bytes, so this is UTF-16 or not text at all.
    if bytes.contains(&0) {
        return Ok((decode_as(detect_utf_16(bytes).ok_or(error)?, bytes)?, None));
    }
    let encoding = given.unwrap_or_else(|| guess_encoding(bytes));
    // Parts of East Asian text can be valid UTF-8, so a multi-byte encoding that the user named is
    // trusted without this check.
    if (given.is_none() || encoding.is_single_byte()) && is_damaged_utf_8(bytes, encoding) {
        return Err(error);
    }
    Ok((
        decode_as(encoding, bytes)?,
        given.is_none().then(|| encoding.name()),
    ))
}

/// Detects UTF-16 by its line feeds, for a file that has no byte order mark and whose first
/// character is not ASCII.
fn detect_utf_16(bytes: &[u8]) -> Option<&'static Encoding> {
    let feeds = bytes.iter().filter(|byte| **byte == b'\n').count();
    let is_majority =
        |unit: [u8; 2]| bytes.chunks(2).filter(|pair| **pair == unit).count() * 2 > feeds;
    [([b'\n', 0], UTF_16LE), ([0, b'\n'], UTF_16BE)]
        .into_iter()
        .find(|(unit, _)| is_majority(*unit))
        .map(|pair| pair.1)
}

fn non_ascii_lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes
        .split_inclusive(|byte| matches!(byte, b'\n' | b'\r'))
        .filter(|line| !line.is_ascii())
}

fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    let sample: Vec<u8> = non_ascii_lines(bytes)
        .flatten()
        .copied()
        .take(MAX_SAMPLE_BYTES)
        .collect();
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&sample, sample.len() < MAX_SAMPLE_BYTES);
    detector.guess(None, Utf8Detection::Deny)
}

/// Returns whether the bytes look like UTF-8 with a few invalid sequences, rather than text in
/// `code_page`. A code page can form a valid UTF-8 sequence by chance, but seldom a whole line or
/// half of the file's non-ASCII text.
fn is_damaged_utf_8(bytes: &[u8], code_page: &'static Encoding) -> bool {
    let valid: usize = bytes
        .utf8_chunks()
        .map(|chunk| chunk.valid().chars().filter(|c| !c.is_ascii()).count())
        .sum();
    let invalid = bytes
        .utf8_chunks()
        .filter(|chunk| !chunk.invalid().is_empty())
        .count();
    valid >= invalid
        || (code_page.is_single_byte()
            && non_ascii_lines(bytes).any(|line| std::str::from_utf8(line).is_ok()))
}

/// Decodes UTF-8 or UTF-16, strips the byte order mark and converts line endings to `\n`.
pub fn decode(bytes: &[u8]) -> Result<String, TextError> {
    // Without a byte order mark, UTF-16 is detected by the zero byte of an ASCII first character.
    let unmarked = match bytes {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ => UTF_8,
    };
    decode_as(unmarked, bytes)
}

/// Decodes with the encoding that a byte order mark names, or with `unmarked` if there is none.
fn decode_as(unmarked: &'static Encoding, bytes: &[u8]) -> Result<String, TextError> {
    let (text, encoding, damaged) = Encoding::decode(unmarked, bytes);
    let text = text
        .trim_start_matches('\u{feff}')
        .replace("\r\n", "\n")
        .replace('\r', "\n");
    // NULs are refused because UTF-32 decodes without error as UTF-16 that is full of them.
    let first_invalid = if damaged {
        text.find('\u{fffd}')
    } else {
        text.find('\0')
    };
    match first_invalid.and_then(|at| text.get(..at)) {
        Some(before) => Err(TextError::Undecodable {
            line: before.matches('\n').count() + 1,
            encoding: encoding.name(),
        }),
        None => Ok(text),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CLEAN: &str = "a = \"é\"\nb = 1\n";

    #[test]
    fn marks_encodings_and_line_ends_read_like_a_clean_file() {
        let little = |text: &str| {
            text.encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect::<Vec<_>>()
        };
        let big = |text: &str| {
            text.encode_utf16()
                .flat_map(u16::to_be_bytes)
                .collect::<Vec<_>>()
        };
        let marked = format!("\u{feff}{}", CLEAN.replace('\n', "\r\n"));
        let old_mac = CLEAN.replace('\n', "\r");
        for bytes in [
            marked.clone().into(),
            old_mac.into(),
            little(&marked),
            big(&marked),
            little(CLEAN),
            big(CLEAN),
        ] {
            assert_eq!(decode(&bytes).unwrap(), CLEAN);
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_with_its_line() {
        assert_eq!(
            decode(b"a = 1\nb = \"\xe9\"\n").unwrap_err().to_string(),
            "line 2 is not UTF-8 text"
        );
    }

    #[test]
    fn a_code_page_is_taken_as_given_or_guessed() {
        let bytes = b"Soci\xe9t\xe9 g\xe9n\xe9rale\r\n";
        let text = "Société générale\n".to_owned();
        assert_eq!(
            decode_legacy(bytes, None).unwrap(),
            (text.clone(), Some("windows-1252"))
        );
        assert_eq!(
            decode_legacy(bytes, Some(encoding_rs::WINDOWS_1252)).unwrap(),
            (text, None)
        );
    }

    #[test]
    fn utf_8_with_a_stray_byte_is_not_taken_for_a_code_page() {
        for given in [None, Some(encoding_rs::WINDOWS_1252)] {
            let error = decode_legacy(b"caf\xc3\xa9\nth\xe9\n", given).unwrap_err();
            assert_eq!(error.to_string(), "line 2 is not UTF-8 text");
        }
    }

    #[test]
    fn unmarked_utf_16_may_start_with_any_letter() {
        let bytes: Vec<u8> = "Имя\nЯн\n"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        assert_eq!(
            decode_legacy(&bytes, None).unwrap(),
            ("Имя\nЯн\n".to_owned(), None)
        );
    }
}
