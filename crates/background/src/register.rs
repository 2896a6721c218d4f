//! The issuing authority's card register. Personal data in it is encrypted.

use eidwerk_authority::people::Person;
use eidwerk_card::CardImage;
use eidwerk_eac::data_group::Content;
use eidwerk_eac::date::{Date, PartialDate};
use eidwerk_eac::field::{Field, Identity, Value};
use eidwerk_eac::password::{Password, PasswordKind};
use eidwerk_eac::{Failure, Result};
use eidwerk_storage::failed;
use serde::{Deserialize, Serialize};

use crate::{Background, Party};

pub(crate) const MIGRATIONS: &[&str] = &["
    CREATE TABLE cards (
        document_number TEXT PRIMARY KEY,
        application TEXT UNIQUE,
        by_card TEXT NOT NULL,
        by_code TEXT NOT NULL,
        sealed BLOB NOT NULL
    );
    CREATE INDEX cards_by_card ON cards (by_card);
    CREATE INDEX cards_by_code ON cards (by_code)"];

/// What the card register knows of a card.
#[derive(Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Entry {
    /// As printed on the card.
    pub document_number: String,
    /// The name of its profile.
    pub profile: String,
    /// With the latest address.
    pub holder: Person,
    /// The last day of its validity.
    #[serde(alias = "last_day")]
    pub valid_until: Date,
    /// The card access number.
    pub can: String,
    /// For the hotline.
    pub revocation_password: String,
    /// In hex.
    pub revocation_code: String,
    /// Whether the authority has switched use with the PIN on.
    pub pin_active: bool,
    /// It has passed its quality check.
    pub handed_over: bool,
    /// It is on the police's list of lost and stolen objects, which is apart from the block list (TR-03127, 5.3).
    pub police: bool,
}

impl Background {
    /// The chip of some documents has no number, so a card at the counter is found by its CAN and holder.
    fn card_index(&self, can: &[u8], given_names: &str, family_name: &str, born: PartialDate) -> Result<String> {
        self.sealer(Party::IssuingAuthority).index(&[
            can,
            given_names.as_bytes(),
            family_name.as_bytes(),
            born.to_string().as_bytes(),
        ])
    }

    fn code_index(&self, code: &str) -> Result<String> {
        self.sealer(Party::IssuingAuthority).index(&[code.as_bytes()])
    }

    /// Adds all or none. An application is good for one card.
    pub(crate) async fn add_entries(&self, entries: &[&Entry], application: Option<&str>) -> Result<()> {
        let mut transaction =
            self.database(Party::IssuingAuthority).await?.begin_with("BEGIN IMMEDIATE").await.map_err(failed)?;
        for entry in entries {
            let Person { given_names, family_name, date_of_birth, .. } = &entry.holder;
            let insert = sqlx::query("INSERT INTO cards VALUES ($1, $2, $3, $4, $5)")
                .bind(&entry.document_number)
                .bind(application)
                .bind(self.card_index(entry.can.as_bytes(), given_names, family_name, *date_of_birth)?)
                .bind(self.code_index(&entry.revocation_code)?)
                .bind(self.sealer(Party::IssuingAuthority).seal(&entry.document_number, entry)?);
            insert.execute(&mut *transaction).await.map_err(|error| match error {
                sqlx::Error::Database(error) if error.is_unique_violation() && application.is_some() => {
                    Failure::InvalidInput.because("a card has been produced for this application already")
                }
                other => failed(other),
            })?;
        }
        transaction.commit().await.map_err(failed)
    }

    async fn find_entries(&self, query: &'static str, key: &str) -> Result<Vec<Entry>> {
        let rows = sqlx::query_as(query).bind(key).fetch_all(self.database(Party::IssuingAuthority).await?);
        let rows: Vec<(String, Vec<u8>)> = rows.await.map_err(failed)?;
        rows.iter().map(|(number, sealed)| self.sealer(Party::IssuingAuthority).open(number, sealed)).collect()
    }

    /// Looks a card up by its number.
    pub async fn entry(&self, document_number: &str) -> Result<Entry> {
        let number = document_number.trim().to_uppercase();
        let mut found =
            self.find_entries("SELECT document_number, sealed FROM cards WHERE document_number = $1", &number).await?;
        found.pop().ok_or_else(|| Failure::NotRegistered.because(format!("the register has no document {number:?}")))
    }

    /// Two cards share a code only if holder and password are the same.
    pub(crate) async fn entries_with_code(&self, code: &str) -> Result<Vec<Entry>> {
        self.find_entries("SELECT document_number, sealed FROM cards WHERE by_code = $1", &self.code_index(code)?).await
    }

    /// Finds a virtual card's entry without a terminal.
    pub async fn entry_of_image(&self, image: &CardImage) -> Result<Entry> {
        let read = |field: Field| Some((field, Value::Data(image.data_group(field.data_group()?)?)));
        let holder = [Field::GivenNames, Field::FamilyName, Field::DateOfBirth].into_iter().filter_map(read);
        let can = image.password(PasswordKind::Can).map_or(&[][..], Password::expose);
        self.entry_of_card(can, &Identity(holder.collect())).await
    }

    pub(crate) async fn entry_of_card(&self, can: &[u8], read: &Identity) -> Result<Entry> {
        let unknown = || Failure::NotRegistered.because("this card is not in the register, or not as this holder's");
        let [
            Some(Value::Data(Content::Text(given))),
            Some(Value::Data(Content::Text(family))),
            Some(Value::Data(Content::Date(born))),
        ] = [Field::GivenNames, Field::FamilyName, Field::DateOfBirth].map(|field| read.0.get(&field))
        else {
            return Err(unknown());
        };
        let index = self.card_index(can, given, family, *born)?;
        self.find_entries("SELECT document_number, sealed FROM cards WHERE by_card = $1", &index)
            .await?
            .pop()
            .ok_or_else(unknown)
    }

    pub(crate) async fn change_entry(&self, number: &str, change: impl FnOnce(&mut Entry)) -> Result<Entry> {
        let sealer = self.sealer(Party::IssuingAuthority);
        let mut transaction =
            self.database(Party::IssuingAuthority).await?.begin_with("BEGIN IMMEDIATE").await.map_err(failed)?;
        let row = sqlx::query_scalar("SELECT sealed FROM cards WHERE document_number = $1").bind(number);
        let sealed: Vec<u8> = row.fetch_one(&mut *transaction).await.map_err(failed)?;
        let mut entry = sealer.open(number, &sealed)?;
        change(&mut entry);
        let update = sqlx::query("UPDATE cards SET sealed = $1 WHERE document_number = $2")
            .bind(sealer.seal(number, &entry)?)
            .bind(number);
        update.execute(&mut *transaction).await.map_err(failed)?;
        transaction.commit().await.map_err(failed)?;
        Ok(entry)
    }
}
