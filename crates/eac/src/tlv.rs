//! BER-TLV as cards use it (ISO/IEC 7816-4; TR-03110-3, D.2).
//!
//! Every object keeps the bytes it was read from, because signatures cover those.

use crate::{Error, Failure, Result};

/// How deep indefinite lengths and constructed strings may nest.
pub(crate) const MAX_DEPTH: usize = 32;

/// One data object. The tag is its bytes as a number, such as `0x7F21`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tlv<'a> {
    pub tag: u32,
    pub value: &'a [u8],
    pub raw: &'a [u8],
}

impl<'a> Tlv<'a> {
    /// Reads exactly one object.
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let mut reader = Reader::new(bytes);
        let object = reader.read()?;
        reader.finish()?;
        Ok(object)
    }

    /// Reads exactly one object, which must have this tag.
    pub fn parse_tagged(bytes: &'a [u8], tag: u32) -> Result<Self> {
        Self::parse(bytes)?.tagged(tag)
    }

    pub fn tagged(self, tag: u32) -> Result<Self> {
        if self.tag == tag {
            return Ok(self);
        }
        Err(Error::malformed(format!("expected tag {tag:02X}, found {:02X}", self.tag)))
    }

    /// The one object that an explicit tag wraps.
    pub fn inner(self) -> Result<Self> {
        Self::parse(self.value)
    }

    pub fn reader(self) -> Reader<'a> {
        Reader::new(self.value)
    }

    pub fn children(self) -> Result<Objects<'a>> {
        Objects::parse(self.value)
    }
}

/// Reads objects in order.
#[derive(Clone)]
pub struct Reader<'a> {
    rest: &'a [u8],
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes }
    }

    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    pub fn read(&mut self) -> Result<Tlv<'a>> {
        let object = first_object(self.rest, 0)?;
        self.rest = &self.rest[object.raw.len()..];
        Ok(object)
    }

    pub fn expect(&mut self, tag: u32) -> Result<Tlv<'a>> {
        if self.is_empty() {
            return Err(missing(tag));
        }
        self.read()?.tagged(tag)
    }

    pub fn optional(&mut self, tag: u32) -> Result<Option<Tlv<'a>>> {
        if self.is_empty() || Header::parse(self.rest)?.tag != tag {
            return Ok(None);
        }
        self.read().map(Some)
    }

    pub fn finish(self) -> Result<()> {
        match self.rest.len() {
            0 => Ok(()),
            extra => Err(Error::malformed(format!("{extra} bytes follow the last data object"))),
        }
    }
}

impl<'a> Iterator for Reader<'a> {
    type Item = Result<Tlv<'a>>;

    fn next(&mut self) -> Option<Self::Item> {
        (!self.is_empty()).then(|| self.read().inspect_err(|_| self.rest = &[]))
    }
}

/// Objects looked up by tag, since commands may carry them in any order (TR-03110-3, B.14).
pub struct Objects<'a>(Vec<Tlv<'a>>);

impl<'a> Objects<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        Reader::new(bytes).collect::<Result<_>>().map(Self)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn get(&self, tag: u32) -> Option<Tlv<'a>> {
        self.0.iter().copied().find(|object| object.tag == tag)
    }

    pub fn value(&self, tag: u32) -> Result<&'a [u8]> {
        self.get(tag).map(|object| object.value).ok_or_else(|| missing(tag))
    }
}

pub(crate) struct Header {
    pub(crate) tag: u32,
    pub(crate) size: usize,
    /// `None` is BER's indefinite length.
    pub(crate) length: Option<usize>,
}

impl Header {
    pub(crate) fn parse(bytes: &[u8]) -> Result<Self> {
        let mut size = 0;
        let mut next = || {
            size += 1;
            bytes.get(size - 1).copied().ok_or_else(|| Error::malformed("a data object is cut off"))
        };
        let first = next()?;
        let mut tag = u32::from(first);
        let mut continued = first & 0x1F == 0x1F;
        while continued {
            if tag > 0xFFFF {
                return Err(Error::malformed("a tag is longer than three bytes"));
            }
            let byte = next()?;
            tag = tag << 8 | u32::from(byte);
            continued = byte & 0x80 != 0;
        }
        let length = match next()? {
            short @ 0..=0x7F => Some(usize::from(short)),
            0x80 if first & 0x20 != 0 => None,
            long @ 0x81..=0x84 => {
                let mut length = 0;
                for _ in 0x80..long {
                    length = length << 8 | usize::from(next()?);
                }
                Some(length)
            }
            _ => return Err(Error::malformed(format!("tag {tag:02X} has an invalid length"))),
        };
        Ok(Self { tag, size, length })
    }
}

fn first_object(bytes: &[u8], depth: usize) -> Result<Tlv<'_>> {
    let Header { tag, size, length } = Header::parse(bytes)?;
    let body = &bytes[size..];
    let (length, trailer) = match length {
        Some(length) => (length, 0),
        None if depth >= MAX_DEPTH => return Err(too_deep()),
        None => {
            let mut length = 0;
            while !body[length..].starts_with(&[0, 0]) {
                length += first_object(&body[length..], depth + 1)?.raw.len();
            }
            (length, 2)
        }
    };
    let value = body.get(..length).ok_or_else(|| {
        Error::malformed(format!("tag {tag:02X} announces {length} bytes, but {} follow", body.len()))
    })?;
    Ok(Tlv { tag, value, raw: &bytes[..size + length + trailer] })
}

fn missing(tag: u32) -> Error {
    Error::malformed(format!("tag {tag:02X} is missing"))
}

pub(crate) fn too_deep() -> Error {
    Failure::LimitExceeded.because(format!("data objects nest deeper than {MAX_DEPTH} levels"))
}

/// The size of the object that starts with these bytes, once its header is there.
pub fn announced_size(start: &[u8]) -> Option<usize> {
    let header = Header::parse(start).ok()?;
    header.length?.checked_add(header.size)
}

/// The tag, the length, and the number of the length's bytes.
const MAX_HEADER_LENGTH: usize = size_of::<u32>() + size_of::<usize>() + 1;

pub fn encode(tag: u32, value: &[u8]) -> Vec<u8> {
    encode_parts(tag, &[value])
}

fn encode_parts(tag: u32, parts: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let length = parts.iter().map(|part| part.as_ref().len()).sum();
    let mut bytes = Vec::with_capacity(MAX_HEADER_LENGTH + length);
    append_header(&mut bytes, tag, length);
    parts.iter().for_each(|part| bytes.extend(part.as_ref()));
    bytes
}

pub(crate) fn header(tag: u32, length: usize) -> Vec<u8> {
    let mut bytes = Vec::new();
    append_header(&mut bytes, tag, length);
    bytes
}

fn append_header(bytes: &mut Vec<u8>, tag: u32, length: usize) {
    bytes.extend(trim_zeros(&tag.to_be_bytes()));
    let digits = length.to_be_bytes();
    let digits = trim_zeros(&digits);
    if length >= 0x80 {
        bytes.push(0x80 | digits.len() as u8);
    }
    bytes.extend(digits);
}

/// A constructed object. An absent optional part is an empty vector.
pub fn nest(tag: u32, parts: &[Vec<u8>]) -> Vec<u8> {
    encode_parts(tag, parts)
}

/// Nothing for `None`, so that it can stand in [`nest`].
pub fn optional(tag: u32, value: Option<impl AsRef<[u8]>>) -> Vec<u8> {
    value.map(|value| encode(tag, value.as_ref())).unwrap_or_default()
}

/// An unsigned number without leading zeros; zero keeps one byte.
pub(crate) fn trim_zeros(mut number: &[u8]) -> &[u8] {
    while let [0, _, ..] = number {
        number = &number[1..];
    }
    number
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths_round_trip_at_every_boundary() {
        for (length, header) in [(0, 3), (127, 3), (128, 4), (255, 4), (256, 5), (65536, 6)] {
            let bytes = encode(0x7F21, &vec![7; length]);
            assert_eq!(bytes.len(), length + header);
            assert_eq!(Tlv::parse_tagged(&bytes, 0x7F21).unwrap().value.len(), length);
            assert_eq!(announced_size(&bytes[..header]), Some(bytes.len()));
        }
    }

    #[test]
    fn indefinite_lengths_nest() {
        let bytes = [0x30, 0x80, 0x31, 0x80, 0x04, 0x02, 0, 0, 0, 0, 0, 0];
        let inner = Tlv::parse(&bytes).unwrap().inner().unwrap().inner().unwrap();
        assert_eq!((inner.tag, inner.value), (0x04, &[0, 0][..]));
    }

    #[test]
    fn broken_objects_are_refused() {
        for bytes in ["", "7F", "0402AA", "0480", "3080", "04850000000001AA", "7F8181810100", "040000"] {
            let error = Tlv::parse(&hex::decode(bytes).unwrap()).unwrap_err();
            assert_eq!(error.failure(), Failure::MalformedData, "{bytes}");
        }
    }

    #[test]
    fn deep_nesting_is_refused() {
        let error = Tlv::parse(&[0x30, 0x80].repeat(100_000)).unwrap_err();
        assert_eq!(error.failure(), Failure::LimitExceeded);
    }
}
