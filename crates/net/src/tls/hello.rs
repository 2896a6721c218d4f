//! A client's first message, read before OpenSSL does, whose bindings do not show its signature algorithms.

const HANDSHAKE: u8 = 22;
const CLIENT_HELLO: u8 = 1;
const SIGNATURE_ALGORITHMS: [u8; 2] = [0, 13];
/// SHA-512 is the last hash function that TLS 1.2 has a number for (RFC 5246, 7.4.1.4.1).
const LAST_ORIGINAL_HASH: u8 = 6;

/// Whether the client names only signature algorithms that TLS 1.2 began with, and so neither RSA-PSS nor EdDSA.
///
/// Such a hello is far smaller than a packet, so it is whole in the first bytes that arrive.
pub(super) fn is_from_older_client(received: &[u8]) -> bool {
    signature_algorithms(received).is_some_and(|pairs| pairs.iter().step_by(2).all(|hash| *hash <= LAST_ORIGINAL_HASH))
}

/// Cuts off a field that has its length in the `width` bytes before it (RFC 5246, 4.3).
fn take_field<'a>(rest: &mut &'a [u8], width: usize) -> Option<&'a [u8]> {
    let length = rest.split_off(..width)?.iter().fold(0, |length, byte| length << 8 | usize::from(*byte));
    rest.split_off(..length)
}

/// `None` unless `received` begins with a whole ClientHello (RFC 5246, 7.4.1.2) that names some.
fn signature_algorithms(received: &[u8]) -> Option<&[u8]> {
    let mut after_version = received.strip_prefix(&[HANDSHAKE])?.get(2..)?;
    let mut message = take_field(&mut after_version, 2)?.strip_prefix(&[CLIENT_HELLO])?;
    let mut after_random = take_field(&mut message, 3)?.get(34..)?;
    let _session = take_field(&mut after_random, 1)?;
    let _suites = take_field(&mut after_random, 2)?;
    let _compressions = take_field(&mut after_random, 1)?;
    let mut extensions = take_field(&mut after_random, 2)?;
    loop {
        let kind = extensions.split_off(..2)?;
        let mut content = take_field(&mut extensions, 2)?;
        if kind == SIGNATURE_ALGORITHMS {
            return take_field(&mut content, 2);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn field(width: usize, content: &[u8]) -> Vec<u8> {
        [&content.len().to_be_bytes()[size_of::<usize>() - width..], content].concat()
    }

    fn hello(algorithms: &[u8]) -> Vec<u8> {
        let groups = [0, 10, 0, 4, 0, 2, 0, 23];
        let extensions = [&groups[..], &SIGNATURE_ALGORITHMS, &field(2, &field(2, algorithms))].concat();
        let body = [&[3; 34][..], &[0], &[0, 2, 0xC0, 0x2F], &[1, 0], &field(2, &extensions)].concat();
        let message = [&[CLIENT_HELLO][..], &field(3, &body)].concat();
        [&[HANDSHAKE, 3, 1][..], &field(2, &message)].concat()
    }

    #[test]
    fn one_newer_algorithm_makes_a_newer_client() {
        assert!(is_from_older_client(&hello(&[4, 1, 6, 3])));
        assert!(!is_from_older_client(&hello(&[4, 1, 8, 4, 6, 3])));
    }

    #[test]
    fn what_is_cut_short_or_no_hello_is_left_to_openssl() {
        let whole = hello(&[4, 1]);
        assert!((0..whole.len()).all(|length| !is_from_older_client(&whole[..length])));
        assert!(!is_from_older_client(b"GET / HTTP/1.1\r\n\r\n"));
    }
}
