//! Reads text a piece at a time, in the encodings that `hookline_model::text` reads whole.

use std::io::{self, ErrorKind, Read};

use hookline_model::text::{self, TextError};

const PIECE_BYTES: usize = 1 << 20;

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("it cannot be read: {0}")]
    Io(#[from] io::Error),
    #[error("it is not valid UTF-8: save it as UTF-8")]
    Utf8,
    #[error(transparent)]
    Text(#[from] TextError),
}

pub struct Decoder<R> {
    input: R,
    buffer: Vec<u8>,
    /// Read, and not yet decoded.
    held: Vec<u8>,
    /// The byte-order mark of the input's encoding, once that is known. It is empty for UTF-8.
    mark: Option<&'static [u8]>,
    has_ended: bool,
    pub bytes_read: u64,
}

impl<R: Read> Decoder<R> {
    pub fn new(input: R) -> Self {
        Self {
            input,
            buffer: vec![0; PIECE_BYTES],
            held: Vec::new(),
            mark: None,
            has_ended: false,
            bytes_read: 0,
        }
    }

    /// Whatever has come, without waiting for more. The text before a fault comes before its error.
    pub fn next(&mut self) -> Result<Option<String>, ReadError> {
        loop {
            if let Some(piece) = self.decode()? {
                return Ok(Some(piece));
            }
            if self.has_ended {
                return Ok(None);
            }
            match self.input.read(&mut self.buffer) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                read => {
                    let count = read?;
                    self.held.extend_from_slice(&self.buffer[..count]);
                    (self.has_ended, self.bytes_read) =
                        (count == 0, self.bytes_read + count as u64);
                }
            }
        }
    }

    fn decode(&mut self) -> Result<Option<String>, ReadError> {
        let mark: &[u8] = match (self.mark, &self.held[..]) {
            (Some(mark), _) => mark,
            (None, start) if start.len() < 4 && !self.has_ended => return Ok(None),
            (None, [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..]) => {
                return Err(TextError::Utf32.into());
            }
            (None, [0xFF, 0xFE, ..] | [1..0x80, 0, ..]) => &[0xFF, 0xFE],
            (None, [0xFE, 0xFF, ..] | [0, 1..0x80, ..]) => &[0xFE, 0xFF],
            (None, _) => &[],
        };
        self.mark = Some(mark);
        let whole = match mark {
            [] => self.whole_utf8()?,
            _ => self.whole_utf16(usize::from(mark[0] == 0xFF)),
        };
        let bytes = Vec::from_iter(mark.iter().copied().chain(self.held.drain(..whole)));
        Ok(match mark {
            _ if whole == 0 => None,
            [] => Some(String::from_utf8(bytes).map_err(|_| ReadError::Utf8)?),
            _ => Some(text::decode(&bytes)?.into_owned()),
        })
    }

    /// How many of the bytes that are held make whole characters.
    fn whole_utf8(&self) -> Result<usize, ReadError> {
        match str::from_utf8(&self.held) {
            Ok(text) => Ok(text.len()),
            Err(error)
                if error.valid_up_to() == 0 && (error.error_len().is_some() || self.has_ended) =>
            {
                Err(ReadError::Utf8)
            }
            Err(error) => Ok(error.valid_up_to()),
        }
    }

    /// `high` is the place of the high byte in a unit.
    fn whole_utf16(&self, high: usize) -> usize {
        let (units, _) = self.held.as_chunks::<2>();
        let ends_in_half_a_pair = units
            .last()
            .is_some_and(|unit| matches!(unit[high], 0xD8..=0xDB));
        if self.has_ended {
            self.held.len()
        } else {
            2 * (units.len() - usize::from(ends_in_half_a_pair))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct ByteByByte<'a>(&'a [u8]);

    impl Read for ByteByByte<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            self.0.read(&mut buffer[..1])
        }
    }

    fn read(bytes: &[u8]) -> (String, bool) {
        let (mut decoder, mut text) = (Decoder::new(ByteByByte(bytes)), String::new());
        loop {
            match decoder.next() {
                Ok(Some(piece)) => text += &piece,
                end => return (text, end.is_ok()),
            }
        }
    }

    #[test]
    fn a_character_may_be_split_between_reads_in_any_encoding() {
        for text in ["{é😀東}", "\u{feff}{é😀東}"] {
            let utf16 =
                |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
            for saved in [
                text.into(),
                utf16(u16::to_le_bytes),
                utf16(u16::to_be_bytes),
            ] {
                assert_eq!(read(&saved), (text.into(), true));
            }
        }
    }

    #[test]
    fn the_text_before_a_fault_is_still_read() {
        assert_eq!(read(b"{}\n{\xe9}"), ("{}\n{".into(), false));
        assert_eq!(read(b"{\0}\0{"), ("{}".into(), false));
        assert_eq!(read(b"{}\n\xe6\x9d"), ("{}\n".into(), false));
    }
}
