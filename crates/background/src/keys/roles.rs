//! The offices and terminals of the state itself, and what each may do.

use std::collections::BTreeMap;

use eidwerk_authority::TrustService;
use eidwerk_authority::authorisation::{FieldOfUse, Licence};
use eidwerk_authority::revocation::RevocationSector;
use eidwerk_eac::Result;
use eidwerk_eac::chat::{Rights, TerminalType};
use eidwerk_eac::field::Field;
use serde::{Deserialize, Serialize};

/// The licence under which applets are written.
pub const WRITER: &str = "DETESTPERSO";

/// An office, which has only its own powers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Role {
    /// The issuing authority.
    Authority,
    /// The revocation hotline.
    Hotline,
    /// Of both PKIs.
    Operator,
}

impl Role {
    /// Every office.
    pub const ALL: [Self; 3] = [Self::Authority, Self::Hotline, Self::Operator];

    /// As in JSON and on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Authority => "authority",
            Self::Hotline => "hotline",
            Self::Operator => "operator",
        }
    }
}

/// A terminal that stands at a counter, and gets a new key and certificate for each use (TR-03127, table 4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TerminalRole {
    /// Reads the eID application with the CAN.
    OnSite,
    /// The same, also with Chip Authentication 3. OpenPACE cannot verify its certificate.
    OnSitePseudonymous,
    /// Writes DG17 to DG20 and manages the PIN, with the CAN.
    Authority,
    /// The issuing authority's inspection system.
    QualityAssurance,
    /// An authentication terminal that may install signature certificates.
    TrustService,
    /// An inspection system.
    Inspection,
    /// A signature terminal.
    Signature,
    /// An inspection system that can use Chip Authentication 3.
    InspectionPseudonymous,
}

impl TerminalRole {
    pub(crate) fn mnemonic(self) -> &'static str {
        match self {
            Self::OnSite | Self::OnSitePseudonymous => "DETESTSITE",
            Self::Authority => "DETESTAUTH",
            Self::QualityAssurance => "DETESTQA",
            Self::TrustService => "DETESTQTSP",
            Self::Inspection | Self::InspectionPseudonymous => "DETESTINSP",
            Self::Signature => "DETESTSIGN",
        }
    }

    fn licence(self) -> Result<Licence> {
        let reading = Field::ALL.iter().map(|field| field.right()).collect::<Rights>() | Rights::CAN_ALLOWED;
        let writing: Rights = (17..=20).map(|group| Rights::write(group) | Rights::read(group)).collect();
        match self {
            Self::OnSite | Self::OnSitePseudonymous => Licence::new(FieldOfUse::Business, reading),
            Self::Authority => Licence::new(FieldOfUse::Authorities, reading | writing | Rights::PIN_MANAGEMENT),
            Self::QualityAssurance => Licence::new(FieldOfUse::QualityAssurance, Rights::READ_FINGERPRINTS),
            Self::TrustService => Licence::new(FieldOfUse::Business, TrustService::rights()),
            Self::Inspection | Self::InspectionPseudonymous => {
                Licence::new(FieldOfUse::Inspection, Rights::READ_FINGERPRINTS)
            }
            Self::Signature => Licence::new(FieldOfUse::Signature, Rights::QUALIFIED_SIGNATURE),
        }
    }
}

/// One role of each licence.
const LICENSED: [TerminalRole; 6] = {
    use TerminalRole::*;
    [OnSite, Authority, QualityAssurance, TrustService, Inspection, Signature]
};

/// Whether a [`TerminalRole`] has its licence under this mnemonic.
pub fn is_counter_terminal(mnemonic: &str) -> bool {
    LICENSED.iter().any(|role| role.mnemonic() == mnemonic)
}

pub(super) fn counter_licences(revocation: &RevocationSector) -> Result<BTreeMap<String, Licence>> {
    let grant = |role: TerminalRole| {
        let mut licence = role.licence()?;
        if licence.field_of_use.terminal() == TerminalType::AuthenticationTerminal {
            licence.sector = Some(revocation.new_terminal_sector()?);
        }
        Ok((role.mnemonic().to_owned(), licence))
    };
    LICENSED.into_iter().map(grant).collect()
}
