//! A phone in use: its file is locked, and every change is written back.

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use eidwerk_card::applet::{self, State};
use eidwerk_card::{Card, CardImage, Storage};
use eidwerk_eac::crypto::Secret;
use eidwerk_eac::{Error, Failure, Result};
use eidwerk_globalplatform::IssuerKey;
use eidwerk_storage::files::{self, ExclusiveFile};
use eidwerk_terminal::Session;
use serde::Deserialize;

use crate::image::{FORMAT, PhoneImage};
use crate::status::MAX_FILE;
use crate::{Model, Status};

/// A phone that this process alone has open.
pub struct Phone(SharedPhoneFile);

/// The applet stores itself through this too.
#[derive(Clone)]
struct SharedPhoneFile(Arc<Mutex<PhoneFile>>);

struct PhoneFile {
    file: ExclusiveFile,
    image: PhoneImage,
    stored: Secret,
}

impl SharedPhoneFile {
    fn lock(&self) -> MutexGuard<'_, PhoneFile> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A failure to store leaves the phone as it was.
    fn change<T>(&self, change: impl FnOnce(&mut PhoneImage) -> Result<T>) -> Result<T> {
        let mut open = self.lock();
        let mut image = open.image.clone();
        let outcome = change(&mut image)?;
        let encoded = FORMAT.encode(&image)?;
        if encoded != open.stored {
            open.file.write(&encoded)?;
            open.image = image;
            open.stored = encoded;
        }
        Ok(outcome)
    }
}

impl Storage for SharedPhoneFile {
    fn store(&mut self, applet: &CardImage) -> Result<()> {
        self.change(|image| image.applet_mut().map(|own| own.clone_from(applet)).ok_or_else(missing))
    }
}

fn missing() -> Error {
    Failure::WrongAppletState.because("the phone has no eID applet; install it first")
}

impl Phone {
    /// Writes a new, empty phone whose components a TSM with the key `issuer` can manage. It replaces no file.
    pub fn create(path: &Path, model: Model, issuer: &IssuerKey) -> Result<Self> {
        if path.symlink_metadata().is_ok() {
            return Err(Failure::InvalidInput.because(format!("{} exists already", path.display())));
        }
        files::replace_and_release(path, FORMAT.encode(&PhoneImage::new(model, issuer)?)?.expose())?;
        Self::open(path)
    }

    /// Fails with `card_in_use` while another has it open.
    pub fn open(path: &Path) -> Result<Self> {
        let (file, stored) = ExclusiveFile::open(path)?;
        let image = PhoneImage::decode(stored.expose()).map_err(|error| error.within(path.display()))?;
        Ok(Self(SharedPhoneFile(Arc::new(Mutex::new(PhoneFile { file, image, stored })))))
    }

    /// Whether it is fit, and how far it is.
    pub fn status(&self) -> Status {
        Status::of(&self.0.lock().image)
    }

    /// Erases the identity, its keys and the PIN. The applet stays, ready for a new personalisation.
    pub fn reset(&mut self) -> Result<()> {
        let (mut applet, _) = self.applet()?;
        Session::new(&mut applet).send(&applet::reset_command())?.success("resetting the applet").map(drop)
    }

    /// The applet in any state, as a [`eidwerk_eac::apdu::Transport`]. It keeps the phone open.
    pub fn into_applet(mut self) -> Result<Card> {
        Ok(self.applet()?.0)
    }

    /// The same, if it is personalised: what an eID-Client takes in place of a card.
    pub fn into_document(mut self) -> Result<Card> {
        match self.applet()? {
            (applet, State::Personalised) => Ok(applet),
            _ => Err(Failure::WrongAppletState.because("the phone has no Smart-eID yet; personalise it first")),
        }
    }

    /// The applet works on a copy of its state, so only one may be in use at a time.
    pub(crate) fn applet(&mut self) -> Result<(Card, State)> {
        let status = self.status().applet.ok_or_else(missing)?;
        if status.locked {
            return Err(Failure::WrongAppletState.because("the applet is locked"));
        }
        Ok((Card::new(status.image)?.with_storage(self.0.clone()), status.state))
    }

    pub(crate) fn change<T>(&mut self, change: impl FnOnce(&mut PhoneImage) -> Result<T>) -> Result<T> {
        self.0.change(change)
    }
}

/// Whether a file says that it is a phone's. One that cannot be read does not.
pub fn is_phone_file(path: &Path) -> bool {
    #[derive(Deserialize)]
    struct Header {
        format: String,
    }
    let header =
        files::read_file(path, MAX_FILE).ok().and_then(|file| serde_json::from_slice::<Header>(file.expose()).ok());
    header.is_some_and(|header| header.format == FORMAT.name)
}

/// Opens a virtual card, or the Smart-eID of a phone, whichever the file is.
pub fn open_document(path: &Path) -> Result<Card> {
    if is_phone_file(path) { Phone::open(path)?.into_document() } else { eidwerk_card::storage::open(path) }
}
