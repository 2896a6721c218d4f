//! A world's directory, which several processes may use at once.

pub(crate) mod batch;
mod enrolment;
pub(crate) mod manifest;
pub(crate) mod providers;
pub(crate) mod reader;
pub(crate) mod specimens;
pub(crate) mod state;
mod tsm;
pub(crate) mod wallet;

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};

use eidwerk_background::Background;
use eidwerk_background::admin::{Command, Role};
use eidwerk_eac::chat::TerminalType;
use eidwerk_eac::cvc::Reference;
use eidwerk_eac::date::Date;
use eidwerk_eac::versioned::Format;
use eidwerk_eac::{Failure, Result};
use eidwerk_ecard::Clock;
use eidwerk_ecard::tls::{Connector, Identity, ServerTrust};
use eidwerk_storage::files::LockedFile;
use eidwerk_storage::files::{self, failed};
use serde_json::Value;

use self::manifest::{Credentials, Manifest};
use self::state::{Credential, State};

const AUTHORITY: &str = "authority";
pub(crate) const MANIFEST: &str = "sandbox.json";
pub(crate) const CVCA_FILE: &str = "cvca.cvcert";
pub(crate) const CSCA_FILE: &str = "csca.der";
/// The directory that letters and stickers go to.
pub(crate) const POST: &str = "post";
const CLOCK: &str = "clock.json";
/// How many seconds the world is ahead.
const CLOCK_FORMAT: Format = Format { name: "eidwerk-clock", version: 1 };
/// CV certificates write the year with two digits, and a CVCA's lasts for years.
const LAST_YEAR: i16 = 2079;
const MAX_FILE: u64 = 1024 * 1024;

/// A world's directory, which several processes may use at once.
#[derive(Clone)]
pub struct World {
    directory: PathBuf,
    background: Background,
}

impl World {
    /// Whether the directory holds a world.
    pub fn exists(directory: &Path) -> bool {
        directory.join(AUTHORITY).exists()
    }

    /// Fails if there is none.
    pub fn open(directory: &Path, clock: Clock) -> Result<Self> {
        if !Self::exists(directory) {
            return Err(Failure::InvalidInput
                .because(format!("{} holds no world; make one with `eidwerk sandbox --dir`", directory.display())));
        }
        Self::open_or_create(directory, None, clock)
    }

    /// `cvca_name` is the first holder reference of the CVCA for authentication terminals.
    pub fn open_or_create(directory: &Path, cvca_name: Option<&Reference>, clock: Clock) -> Result<Self> {
        let moved = directory.join(CLOCK);
        if moved.exists() {
            let lead: i64 = CLOCK_FORMAT.decode(files::read_file(&moved, MAX_FILE)?.expose())?;
            clock.advance(lead.saturating_sub(clock.lead()).max(0));
        }
        let background = Background::open_or_create(&directory.join(AUTHORITY), cvca_name, clock)?;
        let own = background.authorisation()?.first_name(TerminalType::AuthenticationTerminal)?.clone();
        if cvca_name.is_some_and(|name| *name != own) {
            return Err(Failure::InvalidInput
                .because(format!("this world's CVCA was created as {own}; use a new directory for another name")));
        }
        Ok(Self { directory: files::canonical(directory)?, background })
    }

    /// The state's side of this world.
    pub fn background(&self) -> &Background {
        &self.background
    }

    /// The world's date in Germany, by which ages and a card's last day count.
    pub fn today(&self) -> Date {
        self.background.clock().today_in_germany()
    }

    /// For good, and forward only: cards and certificates cannot forget a later day.
    pub(crate) fn move_to(&self, day: Date) -> Result<()> {
        let (today, clock) = (self.today(), self.background.clock());
        if day < today || day.year() > LAST_YEAR {
            let detail = format!("the date must be from {today} to the end of {LAST_YEAR}");
            return Err(Failure::InvalidInput.because(detail));
        }
        let step = day.duration_since(today).as_secs();
        self.write(CLOCK, CLOCK_FORMAT.encode(&(clock.lead() + step))?.expose())?;
        clock.advance(step);
        Ok(())
    }

    pub(crate) fn state(&self) -> Result<LockedFile<State>> {
        LockedFile::open_or_create(self.path("world.json"), &state::FORMAT, State::create)
    }

    pub(crate) fn publish(&self, manifest: &Manifest) -> Result<()> {
        let json = serde_json::to_vec_pretty(manifest);
        let json = json.map_err(|error| Failure::InvalidInput.because(format!("{MANIFEST}: {error}")))?;
        self.write(MANIFEST, &json).map(drop)
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.directory.join(name)
    }

    pub(crate) fn write(&self, name: &str, content: &[u8]) -> Result<PathBuf> {
        let path = self.path(name);
        files::replace(&path, content).map(|_| path)
    }

    /// Writes a client's certificate and key where other programs can use them.
    pub(crate) fn export(&self, id: &str, client: &Credential) -> Result<Credentials> {
        Ok(Credentials {
            tls_cert: self.write(&format!("{id}-cert.pem"), client.certificate.pem())?,
            tls_key: self.write(&format!("{id}-key.pem"), client.key.pem())?,
        })
    }

    /// The lock that a serving process holds; nothing if another has it. A `probe` lets other probes through.
    pub(crate) fn try_lock(&self, probe: bool) -> Result<Option<File>> {
        let path = self.path("sandbox.lock");
        let file = files::open_lock_file(&path).map_err(failed(&path))?;
        match if probe { file.try_lock_shared() } else { file.try_lock() } {
            Ok(()) => Ok(Some(file)),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(failed(&path)(error)),
        }
    }

    /// Where its parts are, while it is being served.
    pub fn served(&self) -> Result<Option<Manifest>> {
        let path = self.path(MANIFEST);
        if self.try_lock(true)?.is_some() || !path.exists() {
            return Ok(None);
        }
        let manifest = serde_json::from_slice(files::read_file(&path, MAX_FILE)?.expose());
        manifest.map(Some).map_err(|error| Failure::InvalidInput.because(format!("{}: {error}", path.display())))
    }

    /// Acts as an office: at the running services with its credentials, and then it returns once the
    /// eID-Servers have followed. A world that is not served is changed directly.
    pub async fn administer(&self, role: Role, command: Command) -> Result<Value> {
        let Some(manifest) = self.served()? else {
            return Ok(self.background.administer(role, command).await?.0);
        };
        let office = manifest.offices.get(&role).ok_or(Failure::NotPermitted)?;
        let read = |path| files::read_file(path, MAX_FILE);
        let identity = Identity::from_pem(read(&office.tls_cert)?.expose(), read(&office.tls_key)?.expose())?;
        command
            .send(
                &manifest.authority_url,
                &Connector::mutual(&ServerTrust::issued_by(read(&manifest.tls_ca)?.expose())?, &identity)?,
            )
            .await
    }
}
