mod files;

use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use eidwerk_authority::KnownDefect;
use eidwerk_authority::authorisation::{FieldOfUse, HASH};
use eidwerk_background::admin::{self, Key, Role};
use eidwerk_background::ca::{Contact, Grant, Pace};
use eidwerk_eac::cvc::Reference;
use eidwerk_eac::field::Field;
use eidwerk_eac::list::DefectKind;
use eidwerk_eac::{Failure, Result, cms};

use crate::arguments::{InWorld, choice, load};
use crate::output::{Directory, Outcome, Output, Stop};

#[derive(Subcommand)]
pub enum Command {
    /// Make a terminal key and its whole chain in one step
    Chain {
        #[command(flatten)]
        terms: GrantFlags,
        /// Where the files go
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
    /// Grant a licence, or replace its terms
    Licence(GrantFlags),
    /// Register a request signer or a callback address for a licence, and change nothing else
    #[command(group = clap::ArgGroup::new("any").args(["request_signer", "callback_url"]).multiple(true).required(true))]
    Register {
        #[command(flatten)]
        licensee: Licensee,
        #[command(flatten)]
        contact: ContactFlags,
    },
    /// Make the CA's answers slow or asynchronous; without options, prompt again
    Pace {
        #[command(flatten)]
        world: InWorld,
        /// How long each answer takes
        #[arg(long, value_name = "SECONDS", default_value_t = 0)]
        delay: u32,
        /// Answer by callback wherever TR-03129 has one
        #[arg(long)]
        asynchronous: bool,
    },
    /// Make a key and a certificate request
    Request {
        /// The mnemonic and five digits or capitals, as in DESHOP00001
        #[arg(value_parser = Reference::new)]
        reference: Reference,
        /// The key file of a valid certificate, to sign a renewal
        #[arg(long, value_name = "FILE")]
        previous: Option<PathBuf>,
        /// Where the files go
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
    /// Answer a certificate request
    Issue {
        #[command(flatten)]
        world: InWorld,
        /// The file that `pki request` wrote
        request: PathBuf,
        /// Where the files go
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
    /// Write a holder's CA certificates, description, sector key and all lists
    Export {
        #[command(flatten)]
        licensee: Licensee,
        /// Write the block list as a delta to the one with this identifier
        #[arg(long, value_name = "LIST_ID", value_parser = |text: &str| hex::decode(text).map(Box::<[u8]>::from))]
        since: Option<Box<[u8]>>,
        /// Where the files go
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
    /// Show the CAs, the document signers and the licences
    Status(InWorld),
    /// Give a holder no further certificates or lists
    Withdraw(Licensee),
    /// Let a holder that has lost its keys make a first request again
    StartOver(Licensee),
    /// Replace a CA's key before its time
    RollOver {
        #[command(flatten)]
        world: InWorld,
        /// Whose key
        #[arg(value_parser = choice(["csca", "csca_name", "document_signers", "cvca", "document_verifiers", "list_signer", "list_signer_rsa_pss"].map(|name| (name, "")), named::<Key>))]
        key: Key,
    },
    /// Put a document signer on the CRL, which refuses all its cards
    RevokeSigner(BySerial),
    /// Put an earlier CSCA on the CRL, which refuses all cards under it
    RevokeCsca(BySerial),
    /// Put a replacement for a document signer's certificate on the defect list
    ReplaceSigner {
        #[command(flatten)]
        signer: BySerial,
        /// Have the signer issue the replacement, not the CSCA
        #[arg(long)]
        self_signed: bool,
        /// Give its further cards a certificate that cannot be decoded
        #[arg(long)]
        malformed: bool,
    },
    /// Put a document signer on the defect list
    Defect {
        #[command(flatten)]
        signer: BySerial,
        /// What is wrong with its cards
        #[arg(value_parser = choice(DefectKind::ALL.iter().map(|kind| (kind.name(), "")), named::<DefectKind>))]
        kind: DefectKind,
        /// For the kinds that are about data groups
        #[arg(long, value_name = "N,…", value_delimiter = ',')]
        data_groups: Vec<u8>,
    },
}

#[derive(Args)]
pub struct Licensee {
    #[command(flatten)]
    world: InWorld,
    /// Country and mnemonic, as in DESHOP
    holder: String,
}

#[derive(Args)]
pub struct BySerial {
    #[command(flatten)]
    world: InWorld,
    /// As `pki status` shows it
    serial: String,
}

#[derive(Args)]
pub struct GrantFlags {
    #[command(flatten)]
    licensee: Licensee,
    /// It sets the document verifier, and the most rights
    #[arg(long, default_value = "business", value_parser = choice(FieldOfUse::ALL.map(|field| (field.name(), "")), named::<FieldOfUse>))]
    field_of_use: FieldOfUse,
    /// Fields such as given_names, or rights such as can_allowed [default: every field, or the field of use's one right]
    #[arg(long, value_name = "NAME,…", value_delimiter = ',')]
    rights: Vec<String>,
    /// The provider's name; with it the certificates get a description
    #[arg(long)]
    name: Option<String>,
    /// The provider's https address
    #[arg(long, requires = "name")]
    url: Option<String>,
    /// A TLS server certificate that eID-Clients will meet; may be repeated
    #[arg(long, value_name = "FILE", requires = "name")]
    web_cert: Vec<PathBuf>,
    /// The TLS client certificate with which the licensee calls the CA
    #[arg(long, value_name = "FILE", requires = "name")]
    client_cert: Option<PathBuf>,
    /// How long each certificate lasts, up to 45 [default: 4, and 45 for `chain`]
    #[arg(long)]
    days: Option<u8>,
    /// The version of the block list's format, 1 or 2 [default: 2]
    #[arg(long, value_name = "N")]
    list_format: Option<u8>,
    /// Name the sector for Chip Authentication 3 too
    #[arg(long)]
    ca3: bool,
    #[command(flatten)]
    contact: ContactFlags,
}

#[derive(Args)]
pub struct ContactFlags {
    /// The self-signed certificate of the provider's request signer [default: as registered]
    #[arg(long, value_name = "FILE")]
    request_signer: Option<PathBuf>,
    /// The https address for the CA's callbacks, or '' for none [default: as registered]
    #[arg(long, value_name = "URL")]
    callback_url: Option<String>,
}

/// In DER.
fn certificate(file: &Path) -> Result<Vec<u8>> {
    load(file, |bytes| Ok(cms::parse_certificate(&eidwerk_inspect::to_binary(bytes))?.to_der()?))
}

/// Empty without a file.
fn optional_certificate(file: Option<&Path>) -> Result<Vec<u8>> {
    file.map_or(Ok(Vec::new()), certificate)
}

fn named<T: serde::de::DeserializeOwned>(name: &str) -> Result<T> {
    serde_json::from_value(name.into()).map_err(|error| Failure::InvalidInput.because(error))
}

impl GrantFlags {
    fn grant(&self) -> Outcome<Grant> {
        let mut grant = Grant::default();
        grant.holder.clone_from(&self.licensee.holder);
        grant.field_of_use = Some(self.field_of_use);
        grant.first_reference().map_err(Stop::usage)?;
        grant.rights = match self.field_of_use {
            _ if !self.rights.is_empty() => self.rights.clone(),
            FieldOfUse::Business | FieldOfUse::Authorities => {
                Field::ALL.iter().map(|field| field.name().to_owned()).collect()
            }
            FieldOfUse::Signature => vec!["qualified_signature".to_owned()],
            _ => vec!["read_fingerprints".to_owned()],
        };
        grant.name.clone_from(&self.name);
        grant.url.clone_from(&self.url);
        grant.tls_certificate_hashes = self
            .web_cert
            .iter()
            .map(|file| Ok(hex::encode(HASH.digest(&certificate(file)?))))
            .collect::<Result<_>>()?;
        grant.client_certificate = optional_certificate(self.client_cert.as_deref())?;
        grant.request_signer = optional_certificate(self.contact.request_signer.as_deref())?;
        grant.callback_url.clone_from(&self.contact.callback_url);
        grant.days = self.days;
        grant.list_format = self.list_format;
        grant.pseudonymous_signatures = self.ca3;
        Ok(grant)
    }
}

pub async fn run(command: Command, output: Output) -> Outcome {
    let (world, command) = match command {
        Command::Chain { terms, out } => {
            let grant = terms.grant()?;
            let world = terms.licensee.world.open_or_create()?;
            return output.value(&files::chain(&world, grant, &Directory::create(&out)?).await?);
        }
        Command::Request { reference, previous, out } => {
            return output.value(&files::request(&reference, previous.as_deref(), &Directory::create(&out)?)?);
        }
        Command::Issue { world, request, out } => {
            let world = world.open()?;
            let request = load(&request, |bytes| Ok(eidwerk_inspect::to_binary(bytes)))?;
            return output.value(&files::issue(&world, &request, &Directory::create(&out)?).await?);
        }
        Command::Export { licensee: Licensee { world, holder }, since, out } => {
            return output
                .value(&files::export(&world.open()?, &holder, since.as_deref(), &Directory::create(&out)?).await?);
        }
        Command::Licence(terms) => {
            let grant = terms.grant()?;
            (terms.licensee.world.open_or_create()?, admin::Command::Grant(grant))
        }
        Command::Register { licensee: Licensee { world, holder }, contact: flags } => {
            let mut contact = Contact::default();
            contact.holder = holder;
            contact.request_signer = optional_certificate(flags.request_signer.as_deref())?;
            contact.callback_url = flags.callback_url;
            (world.open()?, admin::Command::Register(contact))
        }
        Command::Pace { world, delay, asynchronous } => {
            let mut pace = Pace::default();
            pace.delay_seconds = delay;
            pace.asynchronous = asynchronous;
            (world.open()?, admin::Command::Pace(pace))
        }
        Command::RevokeCsca(BySerial { world, serial }) => (world.open()?, admin::Command::RevokeCsca { serial }),
        Command::ReplaceSigner { signer: BySerial { world, serial }, self_signed, malformed } => {
            (world.open()?, admin::Command::ReplaceSigner { serial, self_signed, malformed })
        }
        Command::Status(world) => (world.open()?, admin::Command::PkiStatus {}),
        Command::Withdraw(Licensee { world, holder }) => (world.open()?, admin::Command::Withdraw { holder }),
        Command::StartOver(Licensee { world, holder }) => (world.open()?, admin::Command::StartOver { holder }),
        Command::RollOver { world, key } => (world.open()?, admin::Command::RollOver { key }),
        Command::RevokeSigner(BySerial { world, serial }) => (world.open()?, admin::Command::RevokeSigner { serial }),
        Command::Defect { signer: BySerial { world, serial }, kind, data_groups } => {
            (world.open()?, admin::Command::Defect { serial, defect: KnownDefect { kind, data_groups } })
        }
    };
    output.value(&world.administer(Role::Operator, command).await?)
}
