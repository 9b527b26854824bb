//! The numbers that fuzzer bytes are made of.

/// Why fuzzer bytes are not a case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// They were written by a later release.
    #[error(
        "this gcdiff reads version 1 of the fuzzer's encoding, not {0}; only programs have versions 2 and 3"
    )]
    Version(u8),
    /// They ask for too large a case.
    #[error("the bytes ask for a case past the limits on cells and work")]
    TooLarge,
    /// They start as a case of builtins does, and the rest is no such case.
    #[error("the bytes are a damaged case of builtins, or one from a later release")]
    Sequence,
}

pub(crate) struct ByteWriter(pub(crate) Vec<u8>);

impl ByteWriter {
    pub(crate) fn unsigned(&mut self, value: impl Into<u64>) {
        let mut rest = value.into();
        while rest >= 0x80 {
            self.0.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        self.0.push(rest as u8);
    }

    pub(crate) fn signed(&mut self, value: i64) {
        self.unsigned(((value << 1) ^ (value >> 63)) as u64);
    }
}

/// Yields zeros once the bytes run out.
pub(crate) struct ByteReader<'a>(pub(crate) &'a [u8]);

impl ByteReader<'_> {
    pub(crate) fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    pub(crate) fn unsigned(&mut self) -> u64 {
        let mut value = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = self.byte();
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                break;
            }
        }
        value
    }

    pub(crate) fn number(&mut self) -> u32 {
        self.unsigned() as u32
    }

    pub(crate) fn signed(&mut self) -> i64 {
        let zigzag = self.unsigned();
        (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64)
    }
}
