//! Reads a file as UTF-8, although it may be compressed or in UTF-16.

mod utf16;
mod zstd;

use std::io::{self, BufReader, Chain, Cursor, Read};

use flate2::bufread::MultiGzDecoder;

use utf16::Utf16;
use zstd::Zstd;

const GZIP: &[u8] = b"\x1f\x8b";
const ZSTD: &[u8] = b"\x28\xb5\x2f\xfd";
/// The magic number of a skippable zstd frame, with which the output of `pzstd` starts.
const ZSTD_PADDING: &[u8] = b"\x50\x2a\x4d\x18";

/// The first bytes of each unsupported format, and the error message for it.
const REFUSED: &[(&[u8], &str)] = &[
    (b"\xff\xfe\0\0", "it is in UTF-32\nhelp: save it as UTF-8"),
    (b"\0\0\xfe\xff", "it is in UTF-32\nhelp: save it as UTF-8"),
    (b"\xfd7zX", "it is compressed with xz\nhelp: pipe it in with `xz -dc`"),
    (b"BZh9", "it is compressed with bzip2\nhelp: pipe it in with `bzip2 -dc`"),
    (b"PK\x03\x04", "it is a zip archive or a spreadsheet\nhelp: unpack it, or save it as CSV"),
    (GZIP, "it is compressed twice\nhelp: pipe it in with `gzip -dc`"),
    (ZSTD, "it is compressed twice\nhelp: pipe it in with `zstd -dc`"),
];

/// Decompresses its input and converts it to UTF-8. It does no I/O before the first `read`. A truncated
/// compressed file yields all its data, and then [`io::ErrorKind::UnexpectedEof`].
pub(crate) struct TextReader<R>(Stage<R>);

enum Stage<R> {
    Unread(R),
    Utf8(Peeked<Inflated<R>>),
    Utf16(Box<Utf16<Peeked<Inflated<R>>>>),
    Failed,
}

enum Inflated<R> {
    Plain(Peeked<R>),
    Gzip(Box<MultiGzDecoder<BufReader<Peeked<R>>>>),
    Zstd(Box<Zstd<BufReader<Peeked<R>>>>),
}

/// An input with its first bytes put back.
type Peeked<R> = Chain<Cursor<Vec<u8>>, R>;

impl<R: Read> TextReader<R> {
    pub(crate) fn new(input: R) -> Self {
        Self(Stage::Unread(input))
    }

    fn recognise(mut input: R) -> io::Result<Stage<R>> {
        let start = peek(&mut input)?;
        let (is_gzip, is_zstd) = (start.starts_with(GZIP), start == ZSTD || start == ZSTD_PADDING);
        let input = Cursor::new(start).chain(input);
        let mut input = match () {
            () if is_gzip => Inflated::Gzip(MultiGzDecoder::new(BufReader::new(input)).into()),
            () if is_zstd => Inflated::Zstd(Zstd::new(BufReader::new(input)).into()),
            () => Inflated::Plain(input),
        };
        let start = peek(&mut input)?;
        if let Some((_, cause)) = REFUSED.iter().find(|(signature, _)| start.starts_with(signature))
        {
            return Err(invalid(*cause));
        }
        // Without a byte-order mark, UTF-16 is recognised by the zero byte beside each ASCII byte.
        let unit: Option<fn([u8; 2]) -> u16> = match start[..] {
            [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0] => Some(u16::from_le_bytes),
            [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255] => Some(u16::from_be_bytes),
            _ => None,
        };
        let input = Cursor::new(start).chain(input);
        Ok(match unit {
            Some(unit) => Stage::Utf16(Utf16::new(input, unit).into()),
            None => Stage::Utf8(input),
        })
    }
}

impl<R: Read> Read for TextReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match &mut self.0 {
            Stage::Utf8(input) => input.read(buffer),
            Stage::Utf16(input) => input.read(buffer),
            stage => {
                let Stage::Unread(input) = std::mem::replace(stage, Stage::Failed) else {
                    return Ok(0);
                };
                *stage = Self::recognise(input)?;
                self.read(buffer)
            }
        }
    }
}

impl<R: Read> Read for Inflated<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Plain(input) => input.read(buffer),
            Self::Gzip(input) => input.read(buffer),
            Self::Zstd(input) => input.read(buffer),
        }
    }
}

/// Reads the first four bytes. It stops after a shorter first line, since a pipe may then block.
fn peek(input: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    while start.len() < 4 && !matches!(start[..], [1..=255, b'\n'] | [1..=255, 1..=255, b'\n']) {
        if input.take(1).read_to_end(&mut start)? == 0 {
            break;
        }
    }
    Ok(start)
}

fn invalid(cause: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.into())
}
