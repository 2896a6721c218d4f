//! Dates as cards and certificates write them.

use std::fmt;
use std::str::FromStr;

pub use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{Span, Timestamp};
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// Central European Time with its summer time, as a POSIX rule: a container may have no zone files.
const GERMAN_TIME: &str = "CET-1CEST,M3.5.0,M10.5.0/3";

/// The date in Germany at a time in seconds since 1970. Ages and a card's expiry go by it.
pub fn in_germany(seconds: i64) -> Date {
    let zone = TimeZone::posix(GERMAN_TIME).expect("the rule is well-formed");
    zone.to_datetime(timestamp(seconds)).date()
}

/// The date in UTC at a time in seconds since 1970. Certificates and lists go by it.
pub(crate) fn in_utc(seconds: i64) -> Date {
    TimeZone::UTC.to_datetime(timestamp(seconds)).date()
}

fn timestamp(seconds: i64) -> Timestamp {
    Timestamp::from_second(seconds).unwrap_or(if seconds < 0 { Timestamp::MIN } else { Timestamp::MAX })
}

/// `YYYYMMDD`.
pub fn digits(date: Date) -> String {
    format!("{:04}{:02}{:02}", date.year(), date.month(), date.day())
}

/// Reads `YYYYMMDD`.
pub fn from_digits(bytes: &[u8]) -> Result<Date> {
    PartialDate::from_card(bytes)?.exact().ok_or_else(|| Error::malformed("a date has unknown parts"))
}

/// The same day `years` later, or earlier if negative; 29 February may become the 28th.
pub fn add_years(date: Date, years: i16) -> Date {
    date.saturating_add(Span::new().years(years.clamp(-9999, 9999)))
}

/// Stops at the calendar's ends.
pub fn add_days(date: Date, days: i16) -> Date {
    date.saturating_add(Span::new().days(days))
}

/// A date of birth, of which parts may be unknown (TR-03127, 3.4.3). It prints as `1970-03-XX`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct PartialDate {
    year: Option<i16>,
    month: Option<i16>,
    day: Option<i16>,
}

impl PartialDate {
    /// Reads `YYYYMMDD` with spaces for the unknown parts.
    pub fn from_card(bytes: &[u8]) -> Result<Self> {
        if bytes.len() != 8 {
            return Err(Error::malformed("a date does not have eight characters"));
        }
        let part = |digits: &[u8]| {
            if digits.iter().all(u8::is_ascii_digit) {
                Ok(Some(digits.iter().fold(0, |number, digit| number * 10 + i16::from(digit - b'0'))))
            } else if digits.iter().all(|&digit| digit == b' ') {
                Ok(None)
            } else {
                Err(Error::malformed("a part of a date is neither a number nor unknown"))
            }
        };
        let date = Self { year: part(&bytes[..4])?, month: part(&bytes[4..6])?, day: part(&bytes[6..])? };
        // A leap year and a long month stand in for what is unknown.
        Date::new(date.year.unwrap_or(2000), date.month.unwrap_or(1) as i8, date.day.unwrap_or(1) as i8)
            .map_err(|_| Error::malformed("a date does not exist in the calendar"))?;
        Ok(date)
    }

    /// `YYYYMMDD` with `filler` for each unknown digit.
    pub fn digits(self, filler: char) -> String {
        self.to_string().replace('-', "").replace('X', &filler.to_string())
    }

    /// Nothing if a part is unknown.
    pub fn exact(self) -> Option<Date> {
        Date::new(self.year?, self.month? as i8, self.day? as i8).ok()
    }

    /// The last day that fits the known parts, which is what an age check compares.
    pub fn latest(self) -> Option<Date> {
        let month = Date::new(self.year?, self.month.unwrap_or(12) as i8, 1).ok()?;
        match self.day {
            Some(day) => month.with().day(day as i8).build().ok(),
            None => Some(month.last_of_month()),
        }
    }
}

impl From<Date> for PartialDate {
    fn from(date: Date) -> Self {
        Self { year: Some(date.year()), month: Some(date.month().into()), day: Some(date.day().into()) }
    }
}

impl fmt::Display for PartialDate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (before, part, width) in [("", self.year, 4), ("-", self.month, 2), ("-", self.day, 2)] {
            match part {
                Some(number) => write!(f, "{before}{number:0width$}")?,
                None => write!(f, "{before}{:X<width$}", "")?,
            }
        }
        Ok(())
    }
}

impl FromStr for PartialDate {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if !matches!(text.as_bytes(), [_, _, _, _, b'-', _, _, b'-', _, _]) {
            return Err(Error::malformed("a date is not written YYYY-MM-DD"));
        }
        Self::from_card(text.replace('-', "").replace(['X', 'x'], " ").as_bytes())
    }
}

impl TryFrom<String> for PartialDate {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<PartialDate> for String {
    fn from(date: PartialDate) -> Self {
        date.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unknown_parts_count_as_late_as_possible() {
        for (text, card, latest) in [
            ("1964-08-12", "19640812", Some("1964-08-12")),
            ("2004-02-XX", "200402  ", Some("2004-02-29")),
            ("1989-XX-XX", "1989    ", Some("1989-12-31")),
            ("XXXX-XX-XX", "        ", None),
        ] {
            let date = PartialDate::from_card(card.as_bytes()).unwrap();
            assert_eq!((date, date.to_string(), date.digits(' ')), (text.parse().unwrap(), text.into(), card.into()));
            assert_eq!(date.latest().map(|day| day.to_string()).as_deref(), latest);
        }
    }

    #[test]
    fn impossible_dates_are_refused() {
        for text in ["2003-02-29", "1964-13-01", "1964-00-00", "1964-8-12", "19X4-08-12", "１９64-08"] {
            assert!(text.parse::<PartialDate>().is_err(), "{text}");
        }
    }
}
