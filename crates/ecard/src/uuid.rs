use eidwerk_eac::Result;
use eidwerk_eac::crypto::{Random, SystemRandom};

/// A UUID of version 4 (RFC 9562, 5.4).
pub fn random_uuid() -> Result<String> {
    let mut bytes = [0; 16];
    SystemRandom.fill(&mut bytes)?;
    (bytes[6], bytes[8]) = (bytes[6] & 0x0F | 0x40, bytes[8] & 0x3F | 0x80);
    let digits = const_hex::encode(bytes);
    Ok([0..8, 8..12, 12..16, 16..20, 20..32].map(|range| &digits[range]).join("-"))
}
