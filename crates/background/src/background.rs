//! Puts the parts together, and is the way to them from other crates. It does no work of its own.

use std::path::Path;

use axum::Router;
use eidwerk_authority::authorisation::{AuthorisationPki, Licence, Refusal};
use eidwerk_authority::issuing::{Order, Portrait, ProductionLine, Profile, Registration};
use eidwerk_authority::people::{Person, Residence};
use eidwerk_authority::{DocumentPki, TrustService};
use eidwerk_card::CardImage;
use eidwerk_card::applet::Defaults;
use eidwerk_eac::Result;
use eidwerk_eac::apdu::Transport;
use eidwerk_eac::chat::TerminalType;
use eidwerk_eac::cvc::{Certificate, Reference};
use eidwerk_eac::date::Date;
use eidwerk_eac::field::EidType;
use eidwerk_eac::password::Password;
use eidwerk_ecard::Clock;
use eidwerk_ecard::tls::Identity;
use eidwerk_storage::files::{create_private_directory, failed};
use eidwerk_terminal::BlockedCards;
use eidwerk_terminal::general::Terminal;
use eidwerk_terminal::inspection::Report;
use serde_json::Value;
use tokio::net::TcpListener;

use crate::admin::{Command, Offices};
use crate::ca::{AuthorisationCa, CompleteList, Delta, Grant, licences};
use crate::issuing::Production;
use crate::issuing::counter::{Amendment, Counter};
use crate::keys::{Contact, KeyStore, Party, Role, TerminalRole};
use crate::pages::Sticker;
use crate::registers::{AddressOrders, CardRegister, Entry, InformationRegister, Resets, central_database};
use crate::revocation::RevocationService;
use crate::routes;

/// The state's side of one world.
#[derive(Clone)]
pub struct Background {
    pub(crate) keys: KeyStore,
    pub(crate) revocation: RevocationService,
    pub(crate) cards: CardRegister,
    pub(crate) address_orders: AddressOrders,
    pub(crate) resets: Resets,
    pub(crate) derivations: InformationRegister,
    ca: AuthorisationCa,
    production: Production,
    pub(crate) counter: Counter,
}

impl Background {
    /// `cvca_name` is the first holder reference of a new CVCA for authentication terminals.
    pub fn open_or_create(directory: &Path, cvca_name: Option<&Reference>, clock: Clock) -> Result<Self> {
        create_private_directory(directory).map_err(failed(directory))?;
        let keys = KeyStore::open_or_create(directory, cvca_name, clock.clone())?;
        let stored = keys.read()?;
        let revocation = RevocationService::new(directory, keys.clone());
        let ca = AuthorisationCa::new(directory, keys.clone(), revocation.clone())?;
        let cards = CardRegister::new(directory, stored.sealer(Party::IssuingAuthority));
        let database = central_database(directory);
        let sealer = stored.sealer(Party::CentralServices);
        Ok(Self {
            address_orders: AddressOrders { database: database.clone(), sealer: sealer.clone(), clock: clock.clone() },
            resets: Resets { database, sealer, clock },
            derivations: InformationRegister::new(directory, keys.clone(), revocation.clone()),
            production: Production { keys: keys.clone(), cards: cards.clone(), revocation: revocation.clone() },
            counter: Counter { keys: keys.clone(), cards: cards.clone(), block_lists: ca.block_lists.clone() },
            keys,
            revocation,
            cards,
            ca,
        })
    }

    /// The world's time.
    pub fn clock(&self) -> &Clock {
        &self.keys.clock
    }

    /// The world's date.
    pub fn today(&self) -> Date {
        self.keys.today()
    }
}

/// The offices and their listener.
impl Background {
    fn offices(&self) -> Offices {
        let Self { keys, ca, revocation, cards, production, address_orders, .. } = self.clone();
        Offices { keys, ca, revocation, cards, production, address_orders }
    }

    /// Gives an office its TLS client certificate, in DER.
    pub fn set_office(&self, role: Role, certificate: &[u8]) -> Result<()> {
        self.keys.update(|keys| {
            keys.set_office(role, certificate);
            Ok(())
        })
    }

    /// Also returns an announcement, if eID-Servers now have something to fetch.
    pub async fn administer(&self, role: Role, command: Command) -> Result<(Value, Option<i64>)> {
        self.offices().administer(role, command).await
    }

    /// Serves until the future is dropped. `origin` is the listener's public address.
    pub fn serve(
        &self,
        listener: TcpListener,
        tls: &Identity,
        origin: &str,
    ) -> Result<impl Future<Output = ()> + use<>> {
        routes::serve(self.offices(), listener, tls, origin)
    }

    /// Serves the CRL at [`CRL_PATH`](crate::CRL_PATH) to anyone, as the real CSCA does over plain HTTP.
    #[doc(hidden)]
    pub fn crl_router(&self) -> Router {
        routes::crl_router(self.keys.clone())
    }

    /// Returns a number for [`Self::await_delivery`].
    pub async fn announce(&self) -> Result<i64> {
        self.ca.announcements.announce().await
    }

    /// The latest announcement, and the latest that the servers have followed.
    pub async fn announcements(&self) -> Result<(i64, i64)> {
        self.ca.announcements.progress().await.map(|progress| (progress.announced, progress.delivered))
    }

    #[doc(hidden)]
    pub async fn mark_delivered(&self, number: i64) -> Result<()> {
        self.ca.announcements.mark_delivered(number).await
    }

    #[doc(hidden)]
    pub async fn await_delivery(&self, number: i64) -> Result<()> {
        self.ca.announcements.await_delivery(number).await
    }
}

/// The keys, and the lists that are signed on demand.
impl Background {
    /// A copy of the document PKI as it is today.
    pub fn documents(&self) -> Result<DocumentPki> {
        Ok(self.keys.current()?.documents.clone())
    }

    #[doc(hidden)]
    pub fn authorisation(&self) -> Result<AuthorisationPki> {
        Ok(self.keys.current()?.authorisation.clone())
    }

    #[doc(hidden)]
    pub fn trust_service(&self) -> Result<TrustService> {
        Ok(self.keys.read()?.trust_service.clone())
    }

    #[doc(hidden)]
    pub fn master_list(&self) -> Result<Vec<u8>> {
        self.keys.master_list()
    }

    #[doc(hidden)]
    pub fn defect_list(&self) -> Result<Vec<u8>> {
        self.keys.defect_list()
    }

    #[doc(hidden)]
    pub fn crl(&self) -> Result<Vec<u8>> {
        self.keys.crl()
    }

    /// New key material for a flavour of the applet, which its provider gives to the TSM.
    pub fn applet_defaults(&self, kind: EidType) -> Result<Defaults> {
        let anchor = self.keys.current()?.authorisation.root(TerminalType::AuthenticationTerminal)?.clone();
        self.keys.mobile_signer()?.applet_defaults(kind, anchor)
    }
}

/// The authorisation CA. A licence goes by its mnemonic, such as `DESHOP`.
impl Background {
    /// Makes the CA as strict as the real ones, or lenient again: see `docs/test-ca.md`. The world remembers it.
    pub fn set_strict(&self, strict: bool) -> Result<()> {
        self.keys.update(|keys| keys.set_strict(strict, self.today()))
    }

    /// Whether the CA is as strict as the real ones.
    pub fn is_strict(&self) -> Result<bool> {
        Ok(self.keys.read()?.strict)
    }

    /// Grants a licence or replaces its terms. The licensee keeps its sector, and so its pseudonyms.
    pub fn grant(&self, grant: &Grant) -> Result<Licence> {
        self.keys.update(|keys| licences::grant(keys, grant))
    }

    /// Registers a request signer or a callback address for a licence that exists.
    pub fn register(&self, contact: &Contact) -> Result<()> {
        self.keys.update(|keys| licences::register(keys, contact))
    }

    /// A copy of a licence.
    pub fn licence(&self, mnemonic: &str) -> Result<Licence> {
        self.keys.read()?.licence(mnemonic).cloned()
    }

    /// Lets a licensee that has lost its keys make a first request again, and returns a holder reference that is free.
    pub async fn start_over(&self, mnemonic: &str) -> Result<Reference> {
        self.ca.certificates.start_over(mnemonic).await
    }

    /// Answers an encoded request. `caller` is the mnemonic that the transport has authenticated, if any.
    pub async fn certify(&self, request: &[u8], caller: Option<&str>) -> Result<Result<Certificate, Refusal>> {
        self.ca.certificates.certify(request, caller).await
    }

    /// The DER certificate that block lists are verified with: their signer's, or a strict CA's anchor above it.
    pub fn list_signer(&self) -> Result<Vec<u8>> {
        let keys = self.keys.read()?;
        Ok(keys.strict_list_signer().map_or(keys.list_signer.certificate(), |anchored| anchored.anchor()).to_vec())
    }

    /// A licensee's block list, to be read piece by piece.
    pub async fn complete_list(&self, mnemonic: &str) -> Result<CompleteList> {
        self.ca.block_lists.complete(mnemonic).await
    }

    /// What has changed since the list with the identifier `base`.
    pub async fn delta(&self, mnemonic: &str, base: &[u8]) -> Result<Delta> {
        self.ca.block_lists.delta(mnemonic, base).await
    }

    /// Adds random entries that are no card's, for load tests. No delta has them, so do it before the first fetch.
    pub async fn pad_list(&self, mnemonic: &str, entries: u32) -> Result<()> {
        self.ca.block_lists.pad(mnemonic, entries).await
    }
}

/// Issuing cards, and the authority's counter.
impl Background {
    /// The issuing authority's application, signed and encrypted for the manufacturer.
    pub fn apply(&self, holder: &Person, profile: &Profile) -> Result<Vec<u8>> {
        self.production.apply(holder, profile, None)
    }

    /// The same, with the holder's own portrait in place of a drawing.
    pub fn apply_with_portrait(
        &self,
        holder: &Person,
        profile: &Profile,
        portrait: Option<Portrait>,
    ) -> Result<Vec<u8>> {
        self.production.apply(holder, profile, portrait)
    }

    /// Makes any number of cards of one kind. They count only after [`Self::record`].
    pub fn production_line(&self, order: &Order) -> Result<ProductionLine> {
        self.production.line(order)
    }

    /// Gives the revocation service and the register their parts of new cards. Returns an announcement
    /// if any of them is revoked from the start.
    pub async fn record(&self, cards: &[(&Registration, &Entry)]) -> Result<Option<i64>> {
        self.production.record(cards, None).await?;
        Ok(if cards.iter().any(|(card, _)| card.blocked) { Some(self.announce().await?) } else { None })
    }

    /// Looks a card up by its number.
    pub async fn entry(&self, document_number: &str) -> Result<Entry> {
        self.cards.entry(document_number).await
    }

    /// Finds a virtual card's entry without a terminal.
    pub async fn entry_of_image(&self, image: &CardImage) -> Result<Entry> {
        self.cards.entry_of_image(image).await
    }

    /// It trusts this world's CSCA, with its CRL and defect list.
    pub fn terminal(&self, role: TerminalRole) -> Result<Terminal> {
        self.counter.terminal(role)
    }

    /// The current block list of an authentication terminal.
    pub async fn block_list(&self, role: TerminalRole) -> Result<BlockedCards> {
        self.counter.block_list(role).await
    }

    /// Reads everything on the chip, as the authority does for its holder (TR-03127, 6.4).
    pub fn visualise(&self, card: &mut dyn Transport, can: &Password) -> Result<Report> {
        self.counter.visualise(card, can)
    }

    /// The check before hand-over: the chip works, is genuine, and holds what the register says (TR-03127, 6.4).
    pub async fn check_quality(&self, card: &mut dyn Transport, can: &Password) -> Result<(Entry, Report)> {
        self.counter.check_quality(card, can).await
    }

    /// Changes a valid, unblocked card and its entry in the register. A new address in Germany gets a sticker.
    pub async fn amend(
        &self,
        card: &mut dyn Transport,
        can: &Password,
        amendment: Amendment,
    ) -> Result<(Entry, Option<Sticker>)> {
        self.counter.amend(card, can, amendment).await
    }

    /// The authority's order after a move, signed and encrypted for the write service (TR-03128-3, 4.1.5).
    pub async fn order_address(&self, document_number: &str, new: Residence) -> Result<Vec<u8>> {
        self.counter.order_address(document_number, new).await
    }
}
