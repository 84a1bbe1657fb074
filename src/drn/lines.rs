//! From bytes to lines, whatever the encoding and the line ends.

use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::{FILE_LIMIT, LINE_LIMIT};
use crate::{DrnFault, Error, Result};

/// The lines of a file that are neither blank nor comments. The file is never in memory whole.
pub(super) struct Lines<'a> {
    reader: Box<dyn BufRead + 'a>,
    path: &'a Path,
    encoding: &'static str,
    line: String,
    /// The number of the current line, and the bytes up to its end.
    pub number: usize,
    pub bytes: usize,
    after_carriage_return: bool,
    held: bool,
}

impl<'a> Lines<'a> {
    pub fn new(mut reader: impl Read + 'a, path: &'a Path) -> Result<Self> {
        let mut start = Vec::new();
        reader.by_ref().take(4).read_to_end(&mut start).map_err(|source| io_error(path, source))?;
        let unsupported = |what, found: &str, supported| {
            Err(Error::Drn {
                line: 1,
                fault: DrnFault::Unsupported { what, found: found.into(), supported },
            })
        };
        let utf16 = match start[..] {
            [0x1f, 0x8b, ..] => return unsupported("compression", "gzip", "unpacked files"),
            [0xfd, b'7', b'z', b'X'] => return unsupported("compression", "xz", "unpacked files"),
            [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] => {
                return unsupported("encoding", "UTF-32", "UTF-8 and UTF-16");
            }
            [0xff, 0xfe, ..] | [1..=127, 0, ..] => Some(UTF_16LE),
            [0xfe, 0xff, ..] | [0, 1..=127, ..] => Some(UTF_16BE),
            _ => None,
        };
        let decoder =
            (DecodeReaderBytesBuilder::new().encoding(utf16).utf8_passthru(true).strip_bom(true))
                .build(Cursor::new(start).chain(reader));
        Ok(Self {
            reader: Box::new(BufReader::with_capacity(1 << 16, decoder)),
            path,
            encoding: if utf16.is_some() { "UTF-16" } else { "UTF-8" },
            line: String::new(),
            number: 0,
            bytes: 0,
            after_carriage_return: false,
            held: false,
        })
    }

    /// Moves to the next line, and says whether there is one.
    pub fn advance(&mut self) -> Result<bool> {
        if std::mem::take(&mut self.held) {
            return Ok(true);
        }
        let mut bytes = std::mem::take(&mut self.line).into_bytes();
        while self.read_line(&mut bytes)? {
            // A comment may be in any encoding.
            if bytes.trim_ascii_start().starts_with(b"//") {
                continue;
            }
            let encoding = self.encoding;
            let line = String::from_utf8(bytes).ok().filter(|line| !line.contains('\u{fffd}'));
            self.line = line.ok_or_else(|| self.refuse(DrnFault::Encoding { encoding }))?;
            if !self.text().is_empty() && !self.text().starts_with("//") {
                return Ok(true);
            }
            bytes = std::mem::take(&mut self.line).into_bytes();
        }
        Ok(false)
    }

    /// Makes the next [`advance`](Self::advance) stay on this line.
    pub fn hold(&mut self) {
        self.held = true;
    }

    pub fn text(&self) -> &str {
        self.line.trim()
    }

    pub fn untrimmed(&self) -> &str {
        &self.line
    }

    pub fn refuse(&self, fault: DrnFault) -> Error {
        Error::Drn { line: self.number.max(1), fault }
    }

    /// Reads up to a line feed, a carriage return, or both.
    fn read_line(&mut self, line: &mut Vec<u8>) -> Result<bool> {
        line.clear();
        loop {
            let buffer = match self.reader.fill_buf() {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                buffer => buffer.map_err(|source| io_error(self.path, source))?,
            };
            if std::mem::take(&mut self.after_carriage_return) && buffer.first() == Some(&b'\n') {
                self.reader.consume(1);
                continue;
            }
            let end = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            line.extend_from_slice(&buffer[..end.unwrap_or(buffer.len())]);
            self.after_carriage_return = end.is_some_and(|end| buffer[end] == b'\r');
            let taken = end.map_or(buffer.len(), |end| end + 1);
            self.reader.consume(taken);
            self.bytes = self.bytes.saturating_add(taken);
            for (what, size, limit) in [
                ("bytes in a line", line.len(), LINE_LIMIT),
                ("bytes in the file", self.bytes, FILE_LIMIT),
            ] {
                if size > limit {
                    return Err(Error::Drn {
                        line: self.number + 1,
                        fault: DrnFault::Limit { what, limit },
                    });
                }
            }
            if end.is_some() || taken == 0 {
                let found = end.is_some() || !line.is_empty();
                self.number += usize::from(found);
                return Ok(found);
            }
        }
    }
}

pub(super) fn io_error(path: &Path, source: io::Error) -> Error {
    Error::Io { path: path.to_owned(), source }
}
