//! A file of zstd frames, which may have been cut off.

use std::io::{self, BufRead, Read};

use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

/// An empty last block, and room for a checksum. It makes the decoder flush its buffered output.
const LAST_BLOCK: [u8; 7] = [1, 0, 0, 0, 0, 0, 0];

pub(super) struct Zstd<R> {
    input: R,
    frame: FrameDecoder,
    is_in_frame: bool,
    is_cut: bool,
}

impl<R: BufRead> Zstd<R> {
    pub(super) fn new(input: R) -> Self {
        Self { input, frame: FrameDecoder::new(), is_in_frame: false, is_cut: false }
    }

    /// Decodes a block or a frame's header. Returns false at the end of the input.
    fn advance(&mut self) -> io::Result<bool> {
        let one = || BlockDecodingStrategy::UptoBlocks(1);
        if self.is_in_frame && self.frame.is_finished() {
            self.is_in_frame = false;
            if self
                .frame
                .get_checksum_from_data()
                .is_some_and(|given| Some(given) != self.frame.get_calculated_checksum())
            {
                return Err(super::invalid("its zstd checksum does not match"));
            }
        }
        let result = if self.is_in_frame {
            self.frame.decode_blocks(&mut self.input, one()).map(drop)
        } else if self.input.fill_buf()?.is_empty() {
            return Ok(false);
        } else {
            self.frame.reset(&mut self.input).inspect(|()| self.is_in_frame = true)
        };
        match result {
            Ok(()) => {}
            Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                length,
                ..
            })) => {
                io::copy(&mut self.input.by_ref().take(length.into()), &mut io::sink())?;
            }
            Err(error) if is_end(&error) => {
                self.is_cut = true;
                _ = self.is_in_frame.then(|| self.frame.decode_blocks(&LAST_BLOCK[..], one()));
            }
            Err(error) => {
                return Err(super::invalid(format!("its zstd data cannot be read: {error}")));
            }
        }
        Ok(true)
    }
}

impl<R: BufRead> Read for Zstd<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !self.is_in_frame || self.frame.can_collect() == 0 {
            if self.is_cut {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            if !self.advance()? {
                return Ok(0);
            }
        }
        self.frame.read(buffer)
    }
}

fn is_end(error: &(dyn std::error::Error + 'static)) -> bool {
    let mut causes = std::iter::successors(Some(error), |error| error.source());
    causes.any(|cause| {
        cause
            .downcast_ref::<io::Error>()
            .is_some_and(|error| error.kind() == io::ErrorKind::UnexpectedEof)
    })
}
