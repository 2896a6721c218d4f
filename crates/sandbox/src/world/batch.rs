//! Issuing cards from a world into files.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use eidwerk_authority::issuing::{Issued, Order};
use eidwerk_authority::people::Person;
use eidwerk_background::issuing::{Entry, digits};
use eidwerk_card::storage;
use eidwerk_eac::file::{Application, FileId};
use eidwerk_eac::mrz::transliterate;
use eidwerk_eac::password::PasswordKind;
use eidwerk_eac::{Result, lds};
use eidwerk_storage::files::{canonical, failed};
use serde::Serialize;

use crate::World;

/// What the holder of a new card gets to know.
#[derive(Serialize)]
#[non_exhaustive]
pub struct Letter {
    /// The card's file.
    pub file: PathBuf,
    /// The PIN, or the transport PIN.
    pub pin: String,
    /// The card access number.
    pub can: String,
    /// The PIN unblock key.
    pub puk: String,
    /// For the hotline.
    pub revocation_password: String,
    /// In hex.
    pub revocation_code: String,
    /// As printed on the card.
    pub document_number: String,
    /// The three lines as one; the card for Union citizens has none.
    pub mrz: Option<String>,
    /// Whom it is for.
    pub holder: Person,
}

impl Letter {
    fn new(issued: &Issued, holder: &Person, file: PathBuf) -> Self {
        let digits = |kind| digits(&issued.image, kind);
        let zone = issued
            .image
            .files
            .get(Application::Biometric, FileId::data_group(1))
            .and_then(|file| lds::parse_mrz(file).ok());
        Self {
            file,
            pin: digits(PasswordKind::Pin).unwrap_or_default(),
            can: digits(PasswordKind::Can).unwrap_or_default(),
            puk: digits(PasswordKind::Puk).unwrap_or_default(),
            revocation_password: issued.revocation_password.clone(),
            revocation_code: issued.registration.code.clone(),
            document_number: issued.document_number.clone(),
            mrz: digits(PasswordKind::Mrz).and(zone).map(|(zone, _)| zone),
            holder: holder.clone(),
        }
    }
}

impl World {
    /// Makes a card for each person in `directory`, or none at all. If they are revoked and the
    /// world is being served, it returns once the eID-Server knows.
    pub async fn issue_cards(
        &self,
        people: &[Person],
        order: &Order,
        directory: &Path,
        progress: &(dyn Fn() + Sync),
    ) -> Result<Vec<Letter>> {
        let line = self.background().production_line(order)?;
        fs::create_dir_all(directory).map_err(failed(directory))?;
        let directory = canonical(directory)?;
        let (made, outcome) = produce(people, |person| {
            let issued = line.issue(person)?;
            let letter = Letter::new(&issued, person, directory.join(file_name(person, &issued.document_number)));
            storage::write(&letter.file, &issued.image)?;
            progress();
            let entry = Entry::new(&issued, person);
            Ok((letter, issued.registration, entry))
        });
        let records: Vec<_> = made.iter().map(|(_, registration, entry)| (registration, entry)).collect();
        let announcement = match outcome {
            Ok(()) => self.background().record(&records).await,
            Err(error) => Err(error),
        };
        let announcement =
            announcement.inspect_err(|_| made.iter().for_each(|(letter, ..)| drop(fs::remove_file(&letter.file))))?;
        self.await_servers(announcement).await?;
        Ok(made.into_iter().map(|(letter, ..)| letter).collect())
    }

    pub(crate) async fn await_servers(&self, announcement: Option<i64>) -> Result<()> {
        match (announcement, self.served()?) {
            (Some(number), Some(_)) => self.background().await_delivery(number).await,
            _ => Ok(()),
        }
    }
}

/// The document number keeps two cards for one person apart.
fn file_name(person: &Person, number: &str) -> String {
    let plain = transliterate(&format!("{} {}", person.family_name, person.given_names)).to_lowercase();
    let words: Vec<_> = plain.split('<').filter(|word| !word.is_empty()).collect();
    let name: String = words.join("-").chars().take(60).collect();
    format!("{name}-{number}.card").trim_start_matches('-').to_owned()
}

/// Runs `make` on several threads, in order of `people`, until all are done or one fails.
fn produce<T: Send + Sync>(people: &[Person], make: impl Fn(&Person) -> Result<T> + Sync) -> (Vec<T>, Result<()>) {
    let slots: Vec<OnceLock<T>> = people.iter().map(|_| OnceLock::new()).collect();
    let (next, failure) = (AtomicUsize::new(0), OnceLock::new());
    // More threads than cores, since each waits for the disk in turn.
    let threads = std::thread::available_parallelism().map_or(1, usize::from) * 4;
    std::thread::scope(|scope| {
        for _ in 0..threads.min(people.len()) {
            scope.spawn(|| {
                while failure.get().is_none() {
                    let index = next.fetch_add(1, Ordering::Relaxed);
                    match people.get(index).map(&make) {
                        None => break,
                        Some(Ok(made)) => drop(slots[index].set(made)),
                        Some(Err(error)) => drop(failure.set(error)),
                    }
                }
            });
        }
    });
    (slots.into_iter().filter_map(OnceLock::into_inner).collect(), failure.into_inner().map_or(Ok(()), Err))
}
