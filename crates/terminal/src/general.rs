//! The General Authentication Procedure at a terminal that has the card at hand (TR-03127, 4.1).

use eidwerk_eac::chat::{Chat, Rights, TerminalType};
use eidwerk_eac::crypto::Random;
use eidwerk_eac::data_group::Content;
use eidwerk_eac::date::Date;
use eidwerk_eac::field::{Fields, Identity};
use eidwerk_eac::file::{Application, FileId};
use eidwerk_eac::protocol::auxiliary::AuxiliaryData;
use eidwerk_eac::protocol::terminal_message;
use eidwerk_eac::security_info::SecurityInfos;
use eidwerk_eac::trust::{TrustStore, VerifiedInfos};
use eidwerk_eac::{Failure, Result};

use crate::chip::{self, Chip, Ephemeral};
use crate::pace::{self, Passwords};
use crate::readout::Checks;
use crate::terminal::{self, Claim};
use crate::{BlockedCards, Credentials, Session};

/// A terminal with everything it needs for any card.
pub struct Terminal {
    /// What it proves itself with.
    pub credentials: Credentials,
    /// The CSCAs whose documents it accepts.
    pub trust: TrustStore,
    /// For every check of validity. Ages and expiry go by [the date in Germany](eidwerk_eac::date::in_germany).
    pub today: Date,
}

/// A session after Terminal Authentication.
pub struct Proven {
    #[doc(hidden)]
    pub card_access: SecurityInfos,
    #[doc(hidden)]
    pub ephemeral: Ephemeral,
}

impl Terminal {
    /// PACE and Terminal Authentication, asking for those of `rights` that the certificate has.
    pub fn prove(
        &self,
        session: &mut Session,
        passwords: &Passwords,
        rights: Rights,
        auxiliary: &[u8],
        random: &mut dyn Random,
    ) -> Result<Proven> {
        if passwords.main.is_transport_pin() {
            return Err(Failure::TransportPin.into());
        }
        let own = self.credentials.chat();
        let (_, card_access) = session.card_access()?;
        let confined = Chat { rights: own.rights & rights, ..own };
        let pace = pace::enter(session, pace::generic(&card_access)?, passwords, Some(confined), random)?;
        let Credentials { certificate, issuers, .. } = &self.credentials;
        terminal::present_chain(session, certificate, issuers, &pace.authorities)?;
        let ephemeral = Ephemeral::for_card(&card_access, random)?;
        let ephemeral_x = ephemeral.public().x();
        terminal::select_key(session, certificate, Some(Claim { ephemeral_x, auxiliary }))?;
        let message = terminal_message(&pace.chip_id, &terminal::challenge(session)?, ephemeral_x, auxiliary);
        terminal::prove(session, &self.credentials.sign(&message)?)?;
        Ok(Proven { card_access, ephemeral })
    }

    /// Passive Authentication of EF.CardSecurity or EF.ChipSecurity.
    pub(crate) fn security_object(
        &self,
        session: &mut Session,
        file: FileId,
        proven: &Proven,
    ) -> Result<VerifiedInfos> {
        let file = session.read_object(file)?;
        let security = match self.credentials.chat().terminal {
            TerminalType::InspectionSystem => self.trust.inspected_security_object(&file, self.today)?,
            _ => self.trust.security_object(&file, self.today)?,
        };
        chip::confirm_card_access(&proven.card_access, security.infos())?;
        Ok(security)
    }

    /// The whole procedure with Chip Authentication 2. The session then has the terminal's rights.
    pub fn authenticate(
        &self,
        session: &mut Session,
        passwords: &Passwords,
        rights: Rights,
        random: &mut dyn Random,
    ) -> Result<()> {
        let proven = self.prove(session, passwords, rights, &[], random)?;
        let security = self.security_object(session, FileId::CARD_SECURITY, &proven)?;
        let channel = authenticate_chip(session, proven, security.infos(), 2)?.into_channel()?;
        session.set_channel(channel);
        Ok(())
    }

    /// Reads the eID application as on-site reading does (TR-03127, 4.8).
    pub fn read(
        &self,
        session: &mut Session,
        passwords: &Passwords,
        query: &Query,
        blocked: &BlockedCards,
        random: &mut dyn Random,
    ) -> Result<Identity> {
        let own = self.credentials.chat();
        if own.terminal != TerminalType::AuthenticationTerminal || !own.rights.contains(Rights::of(&query.fields)) {
            return Err(Failure::MissingTerminalRights.into());
        }
        let auxiliary = AuxiliaryData { valid_on: Some(self.today), ..query.auxiliary.clone() };
        let proven = self.prove(
            session,
            passwords,
            Rights::of(&query.fields) | query.further_rights | Rights::CAN_ALLOWED,
            &auxiliary.encode(),
            random,
        )?;
        let security = self.security_object(session, FileId::CARD_SECURITY, &proven)?;
        let chip = authenticate_chip(session, proven, security.infos(), query.chip_authentication)?;
        let mut relay =
            |commands: Vec<Vec<u8>>| commands.iter().map(|command| session.relay(command)).collect::<Result<Vec<_>>>();
        let checks = Checks::new(chip, &security, query.fields.clone())?;
        let responses = relay(checks.commands(&self.credentials)?)?;
        let reading = checks.finish(&responses, &self.credentials, blocked)?;
        let responses = relay(reading.commands(&self.credentials)?)?;
        let (identity, channel) = reading.finish(&responses, &self.credentials)?;
        session.set_channel(channel);
        Ok(identity)
    }
}

/// What to read.
#[non_exhaustive]
pub struct Query {
    /// The data groups and special functions.
    pub fields: Fields,
    /// The values for the age and the place check.
    pub auxiliary: AuxiliaryData,
    /// 2 or 3.
    pub chip_authentication: u32,
    /// For what the terminal goes on to do in the same session.
    pub further_rights: Rights,
}

impl Query {
    /// With Chip Authentication 2.
    pub fn new(fields: Fields) -> Self {
        Self { fields, auxiliary: AuxiliaryData::default(), chip_authentication: 2, further_rights: Rights::NONE }
    }
}

/// `signed` is a verified security object, or its part for privileged terminals.
pub(crate) fn authenticate_chip(
    session: &mut Session,
    proven: Proven,
    signed: &SecurityInfos,
    version: u32,
) -> Result<Chip> {
    let reply = chip::exchange(session, chip::offered(signed, version)?, proven.ephemeral.public().bytes())?;
    proven.ephemeral.finish_with(signed, None, &reply)
}

/// The rights to ask for before [`write_groups`]. Some cards let only a reader select a file.
pub fn rights_to_write(groups: &[(u8, Content)]) -> Rights {
    groups.iter().map(|(number, _)| Rights::write(*number) | Rights::read(*number)).collect()
}

/// Writes data groups of the eID application, in a session that has the [`rights_to_write`] them.
pub fn write_groups(session: &mut Session, groups: &[(u8, Content)]) -> Result<()> {
    let files = groups.iter().map(|(number, content)| Ok((FileId::data_group(*number), content.encode(*number)?)));
    let files = files.collect::<Result<Vec<_>>>()?;
    session.select(Application::Eid)?;
    // Nothing is written unless the card has every one of the files.
    for (file, _) in &files {
        session.select_file(*file)?;
    }
    files.iter().try_for_each(|(file, content)| session.write(*file, content))
}
