//! Arguments that describe people.

use std::path::{Path, PathBuf};

use clap::Args;
use eidwerk_authority::issuing::{Portrait, Profile};
use eidwerk_authority::people::{Column, Draft, MAX_FILE_SIZE, People, Person, Remark, Residence};
use eidwerk_eac::date::Date;
use eidwerk_eac::{Error, Failure};
use eidwerk_ecard::Clock;
use eidwerk_storage::files;

use crate::arguments::choice;
use crate::output::{Outcome, Stop, note};

const MAX_PHOTO_FILE: u64 = 32 * 1024 * 1024;

/// Who is to get which document.
#[derive(Args)]
pub struct Holders {
    /// A CSV or JSON file of people
    #[arg(long, value_name = "PEOPLE", conflicts_with_all = ["HolderFlags", "AddressFlags"], required_unless_present = "family_name")]
    from: Option<PathBuf>,
    /// The file's encoding, if it is none of UTF-8, UTF-16 and Windows-1252
    #[arg(long, value_name = "LABEL", requires = "from")]
    encoding: Option<String>,
    /// The document and its generation
    #[arg(long, default_value = Profile::ALL[0].name, value_parser = choice(Profile::ALL.iter().map(|profile| (profile.name, profile.summary)), Profile::named))]
    pub profile: &'static Profile,
    /// The holder's photo, as JPEG, PNG or JPEG 2000 [default: a drawing]
    #[arg(long, value_name = "FILE")]
    portrait: Option<PathBuf>,
    #[command(flatten, next_help_heading = "One person")]
    holder: HolderFlags,
    #[command(flatten)]
    address: AddressFlags,
}

impl Holders {
    pub fn people(&self) -> Outcome<Vec<Person>> {
        let today = Clock::default().today_in_germany();
        let Some(file) = &self.from else {
            let draft: Draft = [self.holder.fields(), self.address.fields()].concat().into_iter().collect();
            return Ok(vec![checked(draft.finish(today))?]);
        };
        Ok(read_people(file, self.encoding.as_deref(), today)?)
    }

    pub fn portrait(&self, people: &[Person]) -> Outcome<Option<Portrait>> {
        let Some(file) = &self.portrait else { return Ok(None) };
        if people.len() != 1 {
            let reason = format!("--portrait is for one person, and --from has {}", people.len());
            return Err(Stop::usage(Failure::InvalidInput.because(reason)));
        }
        self.profile.require_portrait().map_err(Stop::usage)?;
        let photo = files::read_file(file, MAX_PHOTO_FILE)?;
        Ok(Some(Portrait::from_photo(photo.expose()).map_err(|error| error.within(file.display()))?))
    }
}

/// Also shows what was repaired.
pub fn read_people(file: &Path, encoding: Option<&str>, today: Date) -> Result<Vec<Person>, Error> {
    let read = People::read(files::read_file(file, MAX_FILE_SIZE)?.expose(), encoding, today);
    let read = read.map_err(|error| error.within(file.display()))?;
    read.notes.iter().for_each(|text| note(&format!("note: {text}")));
    Ok(read.people)
}

impl AddressFlags {
    pub fn residence(&self) -> Outcome<Residence> {
        let residence = checked(Draft::from_iter(self.fields()).residence())?;
        match residence.address() {
            Some(_) => Ok(residence),
            None => Err(Stop::usage(Failure::InvalidInput.because("an address needs --city"))),
        }
    }
}

/// Declares flags that are named after a person's fields.
macro_rules! field_flags {
    ($name:ident { $($field:ident $column:ident $help:literal)* }) => {
        #[derive(Args)]
        pub struct $name {
            $(#[arg(long, value_name = "TEXT", help = $help, allow_hyphen_values = true)] pub $field: Option<String>,)*
        }

        impl $name {
            pub fn fields(&self) -> Vec<(Column, String)> {
                [$((Column::$column, &self.$field)),*].into_iter().filter_map(|(column, text)| Some((column, text.clone()?))).collect()
            }
        }
    };
}

field_flags!(AddressFlags {
    street Street "Street and number"
    postal_code PostalCode "Postal code"
    city City "City"
    country Country "D (the default), or a three-letter ICAO code"
    community_id CommunityId "14 digits, as in 02760503150000"
});

field_flags!(HolderFlags {
    given_names GivenNames "Given names, or --- for none"
    family_name FamilyName "Family name"
    birth_name BirthName "Birth name"
    doctoral_degree DoctoralDegree "Doctoral degree"
    artistic_name ArtisticName "Religious or artistic name"
    date_of_birth DateOfBirth "As in 1964-08-12, with XX for an unknown part"
    place_of_birth PlaceOfBirth "Place of birth"
    nationality Nationality "D, or a three-letter ICAO code"
    sex Sex "F, M or X, for the MRZ of a residence permit"
    auxiliary_conditions AuxiliaryConditions "DG19 of a residence permit"
});

/// Shows the repairs to fields from flags, or refuses a bad one by its flag.
fn checked<T>(outcome: Result<(T, Vec<Remark>), Remark>) -> Outcome<T> {
    let describe = |remark: &Remark| format!("--{}: {}", remark.column.name().replace('_', "-"), remark.text);
    let (value, repairs) = outcome.map_err(|remark| Stop::usage(Failure::InvalidInput.because(describe(&remark))))?;
    repairs.iter().for_each(|remark| note(&format!("note: {}", describe(remark))));
    Ok(value)
}
