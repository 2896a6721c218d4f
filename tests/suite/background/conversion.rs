//! `revocation convert` and `bench blocklist`.

use std::fs;

use eidwerk_eac::crypto::{Curve, PrivateKey};
use openssl::bn::BigNumContext;
use openssl::derive::Deriver;
use openssl::ec::PointConversionForm;

use crate::support::*;

struct Files {
    directory: tempfile::TempDir,
    points: Vec<u8>,
    /// By OpenSSL's key agreement.
    expected: Vec<u8>,
}

impl Files {
    /// The entries repeat after 97, which divides no chunk.
    fn new(entries: usize) -> Self {
        let mut random = Seeded(6);
        let mut key = || PrivateKey::generate(Curve::BRAINPOOL_P256, &mut random).unwrap().pkey().unwrap();
        let (sector, mut points, mut expected) = (key(), Vec::new(), Vec::new());
        for card in std::iter::repeat_with(key).take(97) {
            let (public, form) = (card.ec_key().unwrap(), PointConversionForm::UNCOMPRESSED);
            points.extend(
                public.public_key().to_bytes(public.group(), form, &mut BigNumContext::new().unwrap()).unwrap(),
            );
            let mut agreement = Deriver::new(&sector).unwrap();
            agreement.set_peer(&card).unwrap();
            expected.extend(openssl::sha::sha256(&agreement.derive_to_vec().unwrap()));
        }
        let directory = scratch();
        fs::write(directory.path().join("key"), sector.private_key_to_pem_pkcs8().unwrap()).unwrap();
        let repeat = |bytes: Vec<u8>, size| bytes.into_iter().cycle().take(entries * size).collect();
        Self { directory, points: repeat(points, 65), expected: repeat(expected, 32) }
    }

    fn convert(&self, points: &[u8], out: &str, flags: &[&str]) -> Finished {
        let [key, input, out] = ["key", "in", out].map(|name| self.directory.path().join(name));
        fs::write(&input, points).unwrap();
        eidwerk(&[
            &["revocation", "convert", "--sector-key", path(&key), "--in", path(&input), "--out", path(&out)],
            flags,
        ])
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.directory.path().join(name)).unwrap()
    }
}

#[test]
fn every_path_and_thread_count_gives_the_identifiers_of_openssl_in_order() {
    let files = Files::new(4099);
    for flags in [&[][..], &["--threads", "1"], &["--threads", "5", "--portable"]] {
        let report = files.convert(&files.points, "out", flags).succeeded().json();
        assert!(files.read("out") == files.expected && report["entries"] == 4099);
        assert!(report["implementation"] == "portable" || !flags.contains(&"--portable"));
    }
    files.convert(&[], "out", &[]).succeeded();
    assert!(files.read("out").is_empty());
}

#[test]
fn the_first_bad_entry_is_named_and_no_output_is_left() {
    let files = Files::new(4099);
    let mut damaged = files.points.clone();
    // The second is the first of its chunk, so another thread finds it sooner.
    [2047, 2048].into_iter().for_each(|entry| damaged[entry * 65 + 64] ^= 1);
    for (points, expected) in [
        (&damaged[..], "entry 2048, at byte 133055, is not an uncompressed point"),
        (&files.points[..4098 * 65 + 7], "entry 4099, at byte 266370, is cut off after 7"),
    ] {
        let refused = files.convert(points, "out", &["--threads", "3"]);
        assert!(refused.error() == "malformed_data" && refused.stderr.contains(expected), "{}", refused.stderr);
        assert_eq!(fs::read_dir(files.directory.path()).unwrap().count(), 2);
    }
    for out in ["in", "."] {
        assert_eq!(files.convert(&files.points, out, &[]).error(), "invalid_input");
        assert!(files.read("in") == files.points);
    }
    let other = PrivateKey::generate(Curve::BRAINPOOL_P384, &mut Seeded(1)).unwrap().pkey().unwrap();
    fs::write(files.directory.path().join("key"), other.private_key_to_pkcs8().unwrap()).unwrap();
    assert_eq!(files.convert(&files.points, "out", &[]).error(), "unsupported_algorithm");
}

#[test]
fn the_benchmark_gives_a_ratio() {
    let report = eidwerk(&[&["bench", "blocklist", "--entries", "20"]]).succeeded().json();
    assert!(report["ratio"].is_f64() && report["portable"]["ratio"].is_f64() && report["entries"] == 20);
}
