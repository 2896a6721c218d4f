//! Reading XML within limits, and writing it so that text stays text.

use std::borrow::Cow;
use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use eidwerk_eac::{Error, Failure, Result};
use eidwerk_net::http::Limits;
use eidwerk_net::{MAX_MESSAGE_SIZE, MAX_XML_DEPTH};
use encoding_rs::{Encoding, UTF_8};
use quick_xml::events::Event;
pub(crate) use roxmltree::Node;

const MAX_ATTRIBUTES: usize = 64;

pub(crate) const SOAP: &str = "http://schemas.xmlsoap.org/soap/envelope/";
pub(crate) const DSIG: &str = "http://www.w3.org/2000/09/xmldsig#";
pub(crate) const XSI: &str = "http://www.w3.org/2001/XMLSchema-instance";

pub(crate) fn violation(detail: impl fmt::Display) -> Error {
    Failure::SchemaViolation.because(detail)
}

/// Parses a document without DTD and hands its root to `read`.
pub(crate) fn parse<T>(bytes: &[u8], read: impl FnOnce(Node) -> Result<T>) -> Result<T> {
    parse_up_to(MAX_MESSAGE_SIZE, bytes, read)
}

pub(crate) fn parse_up_to<T>(limit: usize, bytes: &[u8], read: impl FnOnce(Node) -> Result<T>) -> Result<T> {
    if bytes.len() > limit {
        return Err(Failure::LimitExceeded.because(format!("an XML message has at most {limit} bytes")));
    }
    let text = decode(bytes)?;
    check_limits(&text, MAX_XML_DEPTH)?;
    read(roxmltree::Document::parse(text.trim_start()).map_err(violation)?.root_element())
}

/// Follows the byte-order mark, then the declaration.
fn decode(bytes: &[u8]) -> Result<Cow<'_, str>> {
    let declared = || {
        let declaration = bytes.strip_prefix(b"<?xml")?.split(|&byte| byte == b'>').next()?;
        let mut parts = declaration.split(|byte| b"\"'".contains(byte));
        parts.find(|part| part.trim_ascii().starts_with(b"encoding"))?;
        // What could be read as ASCII so far is not UTF-16, whatever it declares.
        Encoding::for_label(parts.next()?).map(Encoding::output_encoding)
    };
    match declared().unwrap_or(UTF_8).decode(bytes) {
        (text, _, false) => Ok(text),
        (_, encoding, true) => Err(violation(format!("the message is not valid {}", encoding.name()))),
    }
}

/// For a limit below the parser's own. Any other fault is left for the parser to name.
pub fn check_size_and_depth(bytes: &[u8], limits: &Limits) -> Result<()> {
    if bytes.len() > limits.body {
        return Err(Failure::LimitExceeded.because(format!("a message has at most {} bytes", limits.body)));
    }
    let limit = limits.xml_depth;
    match (limit < MAX_XML_DEPTH).then(|| check_limits(&decode(bytes)?, limit)) {
        Some(Err(error)) if error.failure() == Failure::LimitExceeded => Err(error),
        _ => Ok(()),
    }
}

/// Most messages have too few elements and attributes in all to pass a limit, and are spared a second parser.
fn is_plainly_within(text: &str, max_depth: usize) -> bool {
    let (mut openings, mut attributes, mut declarations) = (0u32, 0u32, 0u32);
    // Without a branch, so that the compiler can take many bytes at a time.
    for (&byte, &next) in text.as_bytes().iter().zip(text.as_bytes().get(1..).unwrap_or_default()) {
        openings += u32::from((byte == b'<') & (next != b'/'));
        attributes += u32::from(byte == b'=');
        declarations += u32::from((byte == b'<') & (next == b'!'));
    }
    openings as usize <= max_depth && attributes as usize <= MAX_ATTRIBUTES && declarations == 0
}

/// Runs before the tree is built, because building it recurses.
fn check_limits(text: &str, max_depth: usize) -> Result<()> {
    if is_plainly_within(text, max_depth) {
        return Ok(());
    }
    let mut reader = quick_xml::Reader::from_str(text);
    let mut depth = 0;
    loop {
        let event = reader.read_event().map_err(violation)?;
        if let Event::Start(element) | Event::Empty(element) = &event {
            if depth == max_depth {
                return Err(Failure::LimitExceeded.because(format!("XML nests at most {max_depth} elements deep")));
            }
            if element.attributes().with_checks(false).nth(MAX_ATTRIBUTES).is_some() {
                return Err(
                    Failure::LimitExceeded.because(format!("an element has at most {MAX_ATTRIBUTES} attributes"))
                );
            }
        }
        match event {
            Event::Start(_) => depth += 1,
            Event::End(_) => depth = depth.saturating_sub(1),
            Event::DocType(_) => return Err(violation("a DTD is not allowed")),
            Event::Eof => return Ok(()),
            _ => {}
        }
    }
}

/// Look-ups by local name, for peers that are loose with namespaces and order.
pub(crate) trait Lookup: Copy {
    fn name(&self) -> &str;
    fn all(self, name: &str) -> impl Iterator<Item = Self>;
    /// The text as written, across comments and CDATA sections.
    fn borrowed_text(&self) -> Cow<'_, str>;

    fn raw_text(self) -> String {
        self.borrowed_text().into_owned()
    }

    fn optional(self, name: &str) -> Result<Option<Self>> {
        let mut found = self.all(name);
        match (found.next(), found.next()) {
            (first, None) => Ok(first),
            _ => Err(violation(format!("{name} occurs more than once"))),
        }
    }

    fn one(self, name: &str) -> Result<Self> {
        self.optional(name)?.ok_or_else(|| violation(format!("{name} is missing")))
    }

    fn token(self) -> String {
        self.borrowed_text().trim().to_owned()
    }

    /// An element that is empty counts as absent.
    fn optional_token(self, name: &str) -> Result<Option<String>> {
        Ok(self.optional(name)?.map(Self::token).filter(|text| !text.is_empty()))
    }

    fn hex(self) -> Result<Vec<u8>> {
        let digits = self.unspaced();
        // The decoder would skip a leading `0x`, which XML's hexBinary does not have.
        let bytes = const_hex::decode(&*digits).ok().filter(|bytes| 2 * bytes.len() == digits.len());
        bytes.ok_or_else(|| violation(format!("{} is not hexadecimal", self.name())))
    }

    fn base64(self) -> Result<Vec<u8>> {
        STANDARD.decode(&*self.unspaced()).map_err(|_| violation(format!("{} is not base64", self.name())))
    }

    fn unspaced(&self) -> Cow<'_, str> {
        let text = self.borrowed_text();
        let is_dense = text.bytes().fold(true, |so_far, byte| so_far & byte.is_ascii_graphic());
        if is_dense { text } else { text.split_whitespace().collect() }
    }

    fn optional_hex(self, name: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.optional(name)?.map(Self::hex).transpose()?.filter(|bytes| !bytes.is_empty()))
    }
}

impl Lookup for Node<'_, '_> {
    fn name(&self) -> &str {
        self.tag_name().name()
    }

    fn all(self, name: &str) -> impl Iterator<Item = Self> {
        self.children().filter(move |child| child.is_element() && child.name() == name)
    }

    fn borrowed_text(&self) -> Cow<'_, str> {
        let mut pieces = self.children().filter(Node::is_text).filter_map(|child| child.text());
        let first = Cow::from(pieces.next().unwrap_or_default());
        pieces.fold(first, |text, piece| text + piece)
    }
}

/// Walks an element's children as a schema's sequence demands: in order, and nothing else.
pub(crate) struct Sequence<'a, 'input> {
    parent: Node<'a, 'input>,
    namespace: &'static str,
    next: Option<Node<'a, 'input>>,
}

impl<'a, 'input> Sequence<'a, 'input> {
    pub(crate) fn in_namespace(parent: Node<'a, 'input>, namespace: &'static str) -> Self {
        Self { parent, namespace, next: parent.first_element_child() }
    }

    pub(crate) fn optional(&mut self, name: &str) -> Option<Node<'a, 'input>> {
        let found = self.next.filter(|next| next.has_tag_name((self.namespace, name)))?;
        self.next = found.next_sibling_element();
        Some(found)
    }

    pub(crate) fn required(&mut self, name: &str) -> Result<Node<'a, 'input>> {
        self.optional(name).ok_or_else(|| violation(format!("{} needs {name} at this place", self.parent.name())))
    }

    pub(crate) fn finish(self) -> Result<()> {
        match self.next {
            None => Ok(()),
            Some(extra) => {
                Err(violation(format!("{} does not belong at this place in {}", extra.name(), self.parent.name())))
            }
        }
    }
}

/// The header of a SOAP 1.1 envelope, and the one element in its body.
pub(crate) fn open_envelope<'a, 'input>(
    root: Node<'a, 'input>,
) -> Result<(Option<Node<'a, 'input>>, Node<'a, 'input>)> {
    if !root.has_tag_name((SOAP, "Envelope")) {
        return Err(violation("the message is not a SOAP 1.1 envelope"));
    }
    let message = root.one("Body")?.first_element_child().filter(|message| message.next_sibling_element().is_none());
    Ok((root.optional("Header")?, message.ok_or_else(|| violation("the SOAP body must have one element"))?))
}

/// An element being written.
pub(crate) struct Element {
    /// The start tag with its `>`, and the content.
    text: String,
    name_end: usize,
    attributes_end: usize,
}

impl Element {
    pub(crate) fn new(name: &str) -> Self {
        Self::with_room(name, 256)
    }

    fn with_room(name: &str, bytes: usize) -> Self {
        let mut text = String::with_capacity(name.len() + 2 + bytes);
        text.extend(["<", name, ">"]);
        Self { text, name_end: 1 + name.len(), attributes_end: 1 + name.len() }
    }

    pub(crate) fn text(name: &str, text: &str) -> Self {
        Self::with_room(name, text.len()).markup(&escape(text))
    }

    pub(crate) fn hex(name: &str, bytes: &[u8]) -> Self {
        Self::with_room(name, 2 * bytes.len()).markup(&const_hex::encode(bytes))
    }

    pub(crate) fn attribute(mut self, name: &str, value: &str) -> Self {
        for part in [" ", name, "=\"", &escape(value), "\""] {
            self.text.insert_str(self.attributes_end, part);
            self.attributes_end += part.len();
        }
        self
    }

    pub(crate) fn renamed(mut self, name: &str) -> Self {
        self.text.replace_range(1..self.name_end, name);
        let name_end = 1 + name.len();
        Self { name_end, attributes_end: self.attributes_end - self.name_end + name_end, ..self }
    }

    /// Adds what is XML already.
    pub(crate) fn markup(mut self, markup: &str) -> Self {
        self.text += markup;
        self
    }

    pub(crate) fn child(mut self, child: Self) -> Self {
        self.text.reserve(child.text.len() + 64);
        self.text.extend(child.parts());
        self
    }

    /// Also takes an `Option`.
    pub(crate) fn children(self, children: impl IntoIterator<Item = Self>) -> Self {
        children.into_iter().fold(self, Self::child)
    }

    pub(crate) fn into_envelope(self, header: Option<Self>) -> String {
        let envelope = Self::new("soap:Envelope").attribute("xmlns:soap", SOAP);
        let envelope = envelope.children(header);
        let [start, end @ ..] = envelope.parts();
        // Put together at once, since each level of nesting would copy the message.
        [&[start, "<soap:Body>"][..], &self.parts(), &["</soap:Body>"], &end].concat().concat()
    }

    fn parts(&self) -> [&str; 4] {
        [&self.text, "</", &self.text[1..self.name_end], ">"]
    }
}

impl fmt::Display for Element {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.parts().into_iter().try_for_each(|part| f.write_str(part))
    }
}

/// XML has no way at all to write most control characters, so they become U+FFFD.
fn escape(text: &str) -> Cow<'_, str> {
    if text.bytes().all(|byte| matches!(byte, b'('..=b';' | b'?'..=b'~')) {
        return text.into();
    }
    let unwritable = |c: char| (c < ' ' && !matches!(c, '\t' | '\n' | '\r')) || matches!(c, '\u{FFFE}' | '\u{FFFF}');
    quick_xml::escape::escape(text).replace(unwritable, "\u{FFFD}").replace('\r', "&#13;").into()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn text_of(bytes: &[u8]) -> Result<String> {
        parse(bytes, |root| Ok(root.raw_text()))
    }

    #[test]
    fn text_stays_text() {
        let text = "</a><b c='d'>&amp; ]]> \"\r\n";
        assert_eq!(text_of(Element::text("a", text).to_string().as_bytes()).unwrap(), text);
        assert_eq!(text_of(Element::text("a", "\0").to_string().as_bytes()).unwrap(), "\u{FFFD}");
        assert_eq!(text_of(b"<a>1<!-- -->8</a>").unwrap(), "18");
    }

    #[test]
    fn the_marked_encoding_is_followed() {
        let utf16: Vec<u8> = "\u{FEFF}<a>KÖLN</a>".encode_utf16().flat_map(u16::to_le_bytes).collect();
        let latin = b"<?xml version='1.0' encoding='ISO-8859-1'?><a>K\xD6LN</a>";
        for bytes in [&utf16[..], latin, "\u{FEFF}<a>KÖLN</a>".as_bytes()] {
            assert_eq!(text_of(bytes).unwrap(), "KÖLN");
        }
        assert!(text_of(b"<a>K\xD6LN</a>").is_err());
    }

    #[test]
    fn hex_has_either_case_and_any_spacing_but_no_prefix() {
        let bytes_of = |digits: &str| parse(format!("<a>{digits}</a>").as_bytes(), |root| root.hex()).ok();
        assert_eq!(bytes_of(" 0aF\n1 "), Some(vec![0x0A, 0xF1]));
        assert_eq!(bytes_of(&"c3".repeat(100)), Some(vec![0xC3; 100]));
        for digits in ["0x0a", "0X0a", "0x", "0a1", "0g", &format!("{}ä", "00".repeat(31))] {
            assert_eq!(bytes_of(digits), None, "{digits}");
        }
    }

    #[test]
    fn limits_hold() {
        let nested = |depth| "<a>".repeat(depth) + &"</a>".repeat(depth);
        assert!(text_of(nested(MAX_XML_DEPTH).as_bytes()).is_ok());
        let attributes: String = (0..1000).map(|index| format!(" a{index}=''")).collect();
        for text in
            [nested(MAX_XML_DEPTH + 1), nested(30_000), format!("<a{attributes}/>"), " ".repeat(MAX_MESSAGE_SIZE + 1)]
        {
            assert_eq!(text_of(text.as_bytes()).unwrap_err().failure(), Failure::LimitExceeded);
        }
        assert_eq!(text_of(b"<!DOCTYPE a [<!ENTITY b 'c'>]><a>&b;</a>").unwrap_err().detail(), "a DTD is not allowed");
    }
}
