//! Converts UTF-16 to UTF-8. Invalid input is an error, because a replacement character would change
//! what a property sees.

use std::collections::VecDeque;
use std::io::{self, Read};

pub(super) struct Utf16<R> {
    input: R,
    unit: fn([u8; 2]) -> u16,
    /// The first bytes of a character whose remaining bytes have not been read yet.
    raw: Vec<u8>,
    text: VecDeque<u8>,
    line: u64,
}

impl<R: Read> Utf16<R> {
    pub(super) fn new(input: R, unit: fn([u8; 2]) -> u16) -> Self {
        Self { input, unit, raw: Vec::new(), text: VecDeque::new(), line: 1 }
    }

    fn convert(&mut self) -> io::Result<()> {
        let mut units: Vec<_> = self.raw.as_chunks().0.iter().copied().map(self.unit).collect();
        units.pop_if(|last| (0xd800..0xdc00).contains(last));
        self.raw.drain(..2 * units.len());
        for decoded in char::decode_utf16(units) {
            let c = decoded.map_err(|_| {
                super::invalid(format!("line {}: this is not valid UTF-16", self.line))
            })?;
            self.line += u64::from(c == '\n');
            self.text.extend(c.encode_utf8(&mut [0; 4]).as_bytes());
        }
        Ok(())
    }
}

impl<R: Read> Read for Utf16<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.text.is_empty() && !buffer.is_empty() {
            match self.input.read(buffer)? {
                0 if self.raw.is_empty() => break,
                0 => {
                    return Err(io::Error::new(
                        io::ErrorKind::UnexpectedEof,
                        "it ends in the middle of a character",
                    ));
                }
                count => self.raw.extend_from_slice(&buffer[..count]),
            }
            self.convert()?;
        }
        self.text.read(buffer)
    }
}
