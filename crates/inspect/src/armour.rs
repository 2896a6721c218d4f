//! The text forms of binary data: hex, base64 and PEM.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8};

/// The file as text, unless it is binary.
pub(crate) fn as_text(file: &[u8]) -> Option<String> {
    let (encoding, mark) = Encoding::for_bom(file).unwrap_or((UTF_8, 0));
    let text = encoding.decode_without_bom_handling_and_without_replacement(&file[mark..])?;
    let text = text.trim_end_matches('\u{1A}');
    // A form feed is the tag of UTF8String, and often the only sign that a data group is binary.
    (!text.contains(|c: char| c.is_control() && !"\t\r\n".contains(c))).then(|| text.to_owned())
}

/// With or without spaces, colons, commas and `0x`.
pub(crate) fn from_hex(text: &str) -> Option<Vec<u8>> {
    let groups = text.split(|c: char| c.is_whitespace() || ":,".contains(c));
    hex::decode(groups.map(|group| group.trim_start_matches("0x").trim_start_matches("0X")).collect::<String>()).ok()
}

fn from_base64(text: &str) -> Option<Vec<u8>> {
    let mut plain = text.split_whitespace().collect::<String>().replace('-', "+").replace('_', "/");
    plain.extend(std::iter::repeat_n('=', plain.len().next_multiple_of(4) - plain.len()));
    openssl::base64::decode_block(&plain).ok()
}

/// Each PEM block, or else the whole text; nothing if it is none of the forms.
pub(crate) fn blocks(text: &str) -> Vec<Vec<u8>> {
    if !text.contains("-----BEGIN") {
        return from_hex(text).or_else(|| from_base64(text)).into_iter().collect();
    }
    let bodies = text.split("-----BEGIN").skip(1).map(|block| from_base64(block.split("-----").nth(1)?));
    bodies.collect::<Option<_>>().unwrap_or_default()
}

/// Nothing if the file is other text, or has several blocks.
pub(crate) fn only_block(file: &[u8]) -> Option<Cow<'_, [u8]>> {
    let Some(text) = as_text(file) else { return Some(file.into()) };
    let is_bundle = text.matches("-----BEGIN").nth(1).is_some();
    if is_bundle { None } else { blocks(&text).pop().map(Cow::from) }
}

/// The bytes of a file that is binary, hex, base64 or one PEM block.
pub fn to_binary(file: &[u8]) -> Vec<u8> {
    as_text(file).and_then(|text| blocks(&text).into_iter().next()).unwrap_or_else(|| file.to_vec())
}
