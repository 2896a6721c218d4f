//! A file of people: CSV as spreadsheets save it, or JSON.

use eidwerk_eac::date::Date;
use eidwerk_eac::{Error, Failure, Result};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use serde::de::IgnoredAny;
use serde_json::Value;

use super::{Column, Draft, Person};

/// The most bytes of a file of people.
pub const MAX_FILE_SIZE: u64 = 32 * 1024 * 1024;
const MAX_PEOPLE: usize = 100_000;
const MAX_COLUMNS: usize = 200;
/// In bytes. Parsing takes many times the room of the text.
const MAX_ROW: usize = 1024 * 1024;
/// How far down the headings are looked for.
const MAX_TITLE_LINES: usize = 20;
const SEPARATORS: [u8; 4] = *b",;\t|";
const REQUIRED: [Column; 3] = [Column::GivenNames, Column::FamilyName, Column::DateOfBirth];

/// What a CSV or JSON file of holders says.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct People {
    /// In the file's order.
    pub people: Vec<Person>,
    /// What was repaired, assumed or left out; to be shown to the user.
    pub notes: Vec<String>,
}

fn invalid(detail: impl std::fmt::Display) -> Error {
    Failure::InvalidInput.because(detail)
}

struct Reader {
    result: People,
    today: Date,
    /// The encoding was not marked and is a guess.
    guessed: bool,
}

impl People {
    /// Reads all people, or names the first bad field. `encoding` is a label such as `macintosh`.
    pub fn read(bytes: &[u8], encoding: Option<&str>, today: Date) -> Result<Self> {
        let (text, guessed) = decode(bytes, encoding)?;
        let text =
            text.trim_start_matches('\u{FEFF}').trim_end_matches('\u{1A}').replace("\r\n", "\n").replace('\r', "\n");
        let mut reader = Reader { result: Self::default(), today, guessed };
        if guessed {
            reader.result.notes.push("the file is not UTF-8; reading it as Windows-1252".to_owned());
        }
        refuse_fence(&text)?;
        if text.trim_start().starts_with(['[', '{']) {
            reader.read_json(&text)?;
        } else {
            text.lines().zip(1..).try_for_each(|(line, number)| check_size(line, format_args!("line {number}")))?;
            let (line, separator) = headings(&text).ok_or_else(|| no_headings(&text))?;
            reader.read_csv(&text, line, separator)?;
        }
        if reader.result.people.is_empty() {
            return Err(invalid("the file has no people"));
        }
        Ok(reader.result)
    }
}

fn refuse_fence(text: &str) -> Result<()> {
    match text.lines().position(|line| line.starts_with("```")) {
        Some(index) => Err(invalid(format!("line {}: remove the ``` lines around the copied text", index + 1))),
        None => Ok(()),
    }
}

fn no_headings(text: &str) -> Error {
    match text.lines().take(MAX_TITLE_LINES).position(|line| line.starts_with(['[', '{'])) {
        Some(index) => invalid(format!("JSON begins in line {}; remove the comment or text before it", index + 1)),
        None => invalid("no line has the headings given_names, family_name and date_of_birth"),
    }
}

/// The parser names the place after a last comma, and not the comma.
fn json_fault(text: &str, error: &serde_json::Error) -> Error {
    let line_start: usize = text.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
    let (before, rest) = text.split_at_checked(line_start + error.column().saturating_sub(1)).unwrap_or_default();
    if before.trim_end().ends_with(',') && rest.starts_with([']', '}']) {
        return invalid(format!("JSON: remove the comma before the closing bracket in line {}", error.line()));
    }
    invalid(format!("JSON: {error}"))
}

fn decode(bytes: &[u8], label: Option<&str>) -> Result<(String, bool)> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0") {
        return Err(invalid("this is a workbook; save it as CSV"));
    }
    let named = label.map(|label| {
        Encoding::for_label(label.as_bytes()).ok_or_else(|| invalid(format!("the encoding {label:?} is not known")))
    });
    let marked = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, ..] => return Err(invalid("the file is UTF-32; save it as UTF-8")),
        [_, 0, ..] => Some(UTF_16LE),
        [0, _, ..] => Some(UTF_16BE),
        _ => Encoding::for_bom(bytes).map(|(encoding, _)| encoding).or(std::str::from_utf8(bytes).ok().map(|_| UTF_8)),
    };
    let known = named.transpose()?.or(marked);
    match known.unwrap_or(WINDOWS_1252).decode(bytes) {
        (text, _, false) => Ok((text.into_owned(), known.is_none())),
        (text, encoding, true) => {
            let line = text.split('\u{FFFD}').next().unwrap_or_default().matches('\n').count() + 1;
            Err(invalid(format!("line {line} is not valid {}", encoding.name())))
        }
    }
}

fn check_size(row: &str, place: impl std::fmt::Display) -> Result<()> {
    if row.len() > MAX_ROW {
        return Err(Failure::LimitExceeded.because(format!("{place} is longer than {MAX_ROW} bytes")));
    }
    Ok(())
}

/// The text of each value in valid JSON, up to the end of the array that they are in.
fn json_values(mut rest: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let text = rest.trim_start().trim_start_matches(',').trim_start();
        let mut values = serde_json::Deserializer::from_str(text).into_iter::<IgnoredAny>();
        values.next()?.ok()?;
        let value;
        (value, rest) = text.split_at(values.byte_offset());
        Some(value)
    })
}

fn records(text: &str, separator: u8) -> csv::StringRecordsIntoIter<&[u8]> {
    csv::ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes())
        .into_records()
}

/// The index of the line with the headings, and the separator under which they show.
fn headings(text: &str) -> Option<(usize, u8)> {
    let has_headings = |line: &str, separator| {
        let cells = records(line, separator).next().and_then(Result::ok).unwrap_or_default();
        cells.iter().take(1000).filter_map(Column::from_heading).count() >= 2
    };
    let mut lines = text.lines().take(MAX_TITLE_LINES).enumerate();
    lines.find_map(|(index, line)| {
        Some((index, SEPARATORS.into_iter().find(|separator| has_headings(line, *separator))?))
    })
}

impl Reader {
    fn read_csv(&mut self, text: &str, title_lines: usize, separator: u8) -> Result<()> {
        let table = text.splitn(title_lines + 1, '\n').last().unwrap_or_default();
        let mut rows = records(table, separator);
        let headings = rows.next().and_then(Result::ok).unwrap_or_default();
        let columns = self.columns(headings.iter(), &format!("line {}", title_lines + 1))?;
        let width = headings
            .iter()
            .collect::<Vec<_>>()
            .iter()
            .rposition(|heading| !heading.trim().is_empty())
            .map_or(0, |last| last + 1);
        for row in rows {
            let row = row.map_err(invalid)?;
            if row.iter().all(|cell| cell.trim().is_empty()) {
                continue;
            }
            // A record's position is that of the empty lines before it.
            let (start, line) =
                row.position().map_or((0, 1), |position| (position.byte() as usize, position.line() as usize));
            let line = title_lines + line + table.bytes().skip(start).take_while(|&byte| byte == b'\n').count();
            if row.len() < width || row.iter().skip(width).any(|cell| !cell.trim().is_empty()) {
                let count = row.len();
                let separator = char::from(separator);
                let column = count.min(width) + 1;
                return Err(invalid(format!(
                    "line {line}, column {column}: the row has {count} cells under {width} headings; a cell with {separator:?} in it needs quotes"
                )));
            }
            let fields = columns.iter().zip(&row).filter_map(|(column, cell)| Some(((*column)?, unquoted(cell))));
            self.add(fields.collect(), |column| {
                let number = columns
                    .iter()
                    .position(|known| *known == Some(column))
                    .map_or(String::new(), |index| format!("{} ", index + 1));
                format!("line {line}, column {number}({})", column.name())
            })?;
        }
        Ok(())
    }

    fn read_json(&mut self, text: &str) -> Result<()> {
        let mut values = serde_json::Deserializer::from_str(text).into_iter::<IgnoredAny>();
        values.try_for_each(|value| value.map(drop)).map_err(|error| json_fault(text, &error))?;
        // A file has one array, one object, or an object on each line.
        let mut entries = json_values(text).flat_map(|value| json_values(value.strip_prefix('[').unwrap_or(value)));
        entries.try_for_each(|entry| self.read_object(entry))
    }

    fn read_object(&mut self, text: &str) -> Result<()> {
        let place = format!("person {}", self.result.people.len() + 1);
        check_size(text, &place)?;
        let entry: Value = serde_json::from_str(text).map_err(|error| invalid(format!("{place}: JSON: {error}")))?;
        let object = entry.as_object().ok_or_else(|| invalid(format!("{place} is not a JSON object")))?;
        // The address may be an object of its own, as in an authentication's result.
        let address = object.get("address").and_then(Value::as_object);
        let members: Vec<_> = object
            .iter()
            .filter(|(name, _)| address.is_none() || *name != "address")
            .chain(address.into_iter().flatten())
            .collect();
        let columns = self.columns(members.iter().map(|(name, _)| name.as_str()), &place)?;
        let mut fields = Vec::new();
        for (column, (name, value)) in columns.into_iter().zip(members) {
            match (column, value) {
                (None, _) | (_, Value::Null) => {}
                (Some(column), Value::String(text)) => fields.push((column, text.clone())),
                (Some(column), Value::Number(number)) => fields.push((column, number.to_string())),
                _ => return Err(invalid(format!("{place}, {name}: it must be text"))),
            }
        }
        self.add(fields, |column| format!("{place}, {}", column.name()))
    }

    fn columns<'a>(&mut self, headings: impl Iterator<Item = &'a str>, place: &str) -> Result<Vec<Option<Column>>> {
        let mut columns = Vec::new();
        for heading in headings {
            if columns.len() == MAX_COLUMNS {
                return Err(Failure::LimitExceeded.because(format!("{place}: more than {MAX_COLUMNS} columns")));
            }
            let column = Column::from_heading(heading);
            let note = format!("{heading:?} is no field of a card and is left out");
            match column {
                Some(column) if columns.contains(&Some(column)) => {
                    return Err(invalid(format!("{place}: {} is there twice", column.name())));
                }
                None if !heading.trim().is_empty()
                    && !self.result.notes.iter().take(MAX_COLUMNS).any(|known| *known == note) =>
                {
                    self.result.notes.push(note)
                }
                _ => {}
            }
            columns.push(column);
        }
        match REQUIRED.iter().find(|column| !columns.contains(&Some(**column))) {
            Some(missing) => Err(invalid(format!("{place}: {} is missing", missing.name()))),
            None => Ok(columns),
        }
    }

    fn add(&mut self, fields: Vec<(Column, String)>, place: impl Fn(Column) -> String) -> Result<()> {
        if self.result.people.len() == MAX_PEOPLE {
            return Err(Failure::LimitExceeded.because(format!("a file has at most {MAX_PEOPLE} people")));
        }
        if let Some((column, text)) = fields.iter().find(|(_, text)| is_garbled(text, self.guessed)) {
            let text: String = text.chars().take(60).collect();
            return Err(invalid(format!(
                "{}: {text:?} looks like another encoding; save the file as UTF-8, or name it with --encoding",
                place(*column)
            )));
        }
        let finished = Draft::from_iter(fields).finish(self.today);
        let (person, repairs) =
            finished.map_err(|remark| invalid(format!("{}: {}", place(remark.column), remark.text)))?;
        self.result.notes.extend(repairs.iter().map(|remark| format!("{}: {}", place(remark.column), remark.text)));
        self.result.people.push(person);
        Ok(())
    }
}

/// A space before the opening quote hides the quotes from the CSV reader.
fn unquoted(cell: &str) -> String {
    let quoted = cell.starts_with(' ').then(|| cell.trim().strip_prefix('"')?.strip_suffix('"')).flatten();
    quoted.unwrap_or(cell).to_owned()
}

/// UTF-8 that was read as Windows-1252, or letters of another code page that came out as symbols.
fn is_garbled(text: &str, guessed: bool) -> bool {
    let (bytes, _, unmappable) = WINDOWS_1252.encode(text);
    let twice_encoded = !unmappable && text.contains(['Ã', 'Â', 'Ä', 'Å', 'á']) && std::str::from_utf8(&bytes).is_ok();
    twice_encoded || (guessed && text.chars().any(|c| !c.is_ascii() && !c.is_alphabetic() && !"’–§°\u{A0}".contains(c)))
}
