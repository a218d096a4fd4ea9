//! Reads text a piece at a time, in the encodings that `hookline_model::text` reads whole.

use std::io::{self, ErrorKind, Read};

use hookline_model::text::{self, TextError};

const PIECE_BYTES: usize = 1 << 20;
/// The length of the longest byte-order mark, which is that of UTF-32.
const BYTES_TO_TELL_ENCODING: usize = 4;
const BYTE_ORDER_MARK: u16 = 0xFEFF;

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("it cannot be read: {0}")]
    Io(#[from] io::Error),
    #[error("it is not valid UTF-8: save it as UTF-8")]
    Utf8,
    #[error(transparent)]
    Text(#[from] TextError),
}

#[derive(Clone, Copy)]
enum InputEncoding {
    Utf8,
    Utf16LittleEndian,
    Utf16BigEndian,
}

impl InputEncoding {
    /// UTF-16 without a byte-order mark is known by the zero byte in its first character, which is ASCII.
    fn of(start: &[u8]) -> Result<Self, TextError> {
        match start {
            [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => Err(TextError::Utf32),
            [0xFF, 0xFE, ..] | [1..0x80, 0, ..] => Ok(Self::Utf16LittleEndian),
            [0xFE, 0xFF, ..] | [0, 1..0x80, ..] => Ok(Self::Utf16BigEndian),
            _ => Ok(Self::Utf8),
        }
    }
}

pub struct PieceDecoder<R> {
    input: R,
    buffer: Vec<u8>,
    /// Read, and not yet decoded.
    held: Vec<u8>,
    /// `None` until enough has been read to tell.
    encoding: Option<InputEncoding>,
    has_ended: bool,
    pub bytes_read: u64,
}

impl<R: Read> PieceDecoder<R> {
    pub fn new(input: R) -> Self {
        Self {
            input,
            buffer: vec![0; PIECE_BYTES],
            held: Vec::new(),
            encoding: None,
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
                    self.bytes_read += count as u64;
                    self.has_ended = count == 0;
                }
            }
        }
    }

    /// Takes the whole characters out of what is held, if there are any.
    fn decode(&mut self) -> Result<Option<String>, ReadError> {
        let encoding = match self.encoding {
            Some(known) => known,
            None if self.held.len() < BYTES_TO_TELL_ENCODING && !self.has_ended => return Ok(None),
            None => InputEncoding::of(&self.held)?,
        };
        self.encoding = Some(encoding);
        match encoding {
            InputEncoding::Utf8 => self.take_utf8(),
            InputEncoding::Utf16LittleEndian => {
                self.take_utf16(BYTE_ORDER_MARK.to_le_bytes(), u16::from_le_bytes)
            }
            InputEncoding::Utf16BigEndian => {
                self.take_utf16(BYTE_ORDER_MARK.to_be_bytes(), u16::from_be_bytes)
            }
        }
    }

    fn take_utf8(&mut self) -> Result<Option<String>, ReadError> {
        let whole = match str::from_utf8(&self.held) {
            Ok(text) => text.len(),
            Err(error) => {
                // A character that is only cut short may be completed by the next read.
                let is_beyond_repair = error.error_len().is_some() || self.has_ended;
                if error.valid_up_to() == 0 && is_beyond_repair {
                    return Err(ReadError::Utf8);
                }
                error.valid_up_to()
            }
        };
        if whole == 0 {
            return Ok(None);
        }
        let bytes = self.held.drain(..whole).collect();
        Ok(Some(String::from_utf8(bytes).map_err(|_| ReadError::Utf8)?))
    }

    fn take_utf16(
        &mut self,
        mark: [u8; 2],
        unit_of: fn([u8; 2]) -> u16,
    ) -> Result<Option<String>, ReadError> {
        let (units, _) = self.held.as_chunks::<2>();
        let ends_in_half_a_pair = units
            .last()
            .is_some_and(|unit| matches!(unit_of(*unit), 0xD800..=0xDBFF));
        let whole = if self.has_ended {
            // Nothing more will come, so what is incomplete is left for decoding to refuse.
            self.held.len()
        } else if ends_in_half_a_pair {
            2 * (units.len() - 1)
        } else {
            2 * units.len()
        };
        if whole == 0 {
            return Ok(None);
        }
        // Each piece is given a mark of its own, by which `text::decode` knows its encoding.
        let mut bytes = mark.to_vec();
        bytes.extend(self.held.drain(..whole));
        Ok(Some(text::decode(&bytes)?.into_owned()))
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
        let (mut decoder, mut text) = (PieceDecoder::new(ByteByByte(bytes)), String::new());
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
