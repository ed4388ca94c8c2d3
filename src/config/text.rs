//! Reads a text file the way people really save it.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

const MAX_MIB: u64 = 32;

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
    pub fn cure(&self) -> &'static str {
        match self {
            Self::Io(_) => "check the path, and that this user may read the file",
            Self::TooLarge => "check that this is the right file",
            Self::Undecodable { .. } => "save the file as UTF-8",
        }
    }
}

/// The file as UTF-8 with `\n` line ends and no byte order mark.
pub fn read(path: &Path) -> Result<String, TextError> {
    let limit = MAX_MIB << 20;
    let mut bytes = Vec::new();
    if File::open(path)?.take(limit + 1).read_to_end(&mut bytes)? as u64 > limit {
        return Err(TextError::TooLarge);
    }
    decode(&bytes)
}

fn decode(bytes: &[u8]) -> Result<String, TextError> {
    // Without a mark, UTF-16 shows in the zero half of an ASCII first character.
    let unmarked = match bytes {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ => UTF_8,
    };
    let (text, encoding, damaged) = Encoding::decode(unmarked, bytes);
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
    // UTF-32 passes for UTF-16 that is full of NULs.
    let fault = if damaged { text.find('\u{fffd}') } else { text.find('\0') };
    match fault.and_then(|at| text.get(..at)) {
        Some(before) => {
            Err(TextError::Undecodable { line: before.matches('\n').count() + 1, encoding: encoding.name() })
        }
        None => Ok(text),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CLEAN: &str = "a = \"é\"\nb = 1\n";

    #[test]
    fn marks_encodings_and_line_ends_read_like_a_clean_file() {
        let little = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
        let big = |text: &str| text.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>();
        let marked = format!("\u{feff}{}", CLEAN.replace('\n', "\r\n"));
        let old_mac = CLEAN.replace('\n', "\r");
        for bytes in [marked.clone().into(), old_mac.into(), little(&marked), big(&marked), little(CLEAN), big(CLEAN)] {
            assert_eq!(decode(&bytes).unwrap(), CLEAN);
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_with_its_line() {
        assert_eq!(decode(b"a = 1\nb = \"\xe9\"\n").unwrap_err().to_string(), "line 2 is not UTF-8 text");
    }
}
