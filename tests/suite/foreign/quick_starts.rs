//! The guides' commands, as they are written.

use crate::support::*;

/// Those that begin in an empty directory.
const GUIDES: &[&str] = &[
    "README.md",
    "docs/openid-connect.md",
    "docs/testing.md",
    "docs/first-server.md",
    "docs/cards.md",
    "docs/terminals.md",
    "docs/smart-eid.md",
    "docs/issuing.md",
    "docs/revocation.md",
    "docs/central-services.md",
    "docs/pki.md",
];

#[test]
#[ignore = "needs a network namespace of its own, curl, jq, OpenSSL and Python"]
fn each_guide_prints_what_it_says() {
    super::require_isolation();
    let root = env!("CARGO_MANIFEST_DIR");
    for page in GUIDES {
        let script = format!("{root}/tests/packages/quick_starts.py");
        let finished = run("unshare", &["--net", "/usr/bin/python3", &script, EIDWERK, &format!("{root}/{page}")]);
        assert!(finished.succeeded().stdout.ends_with(" commands\n"), "{page}");
    }
}
