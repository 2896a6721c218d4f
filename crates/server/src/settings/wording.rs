//! Says what is wrong with a TOML file in an operator's words, not in a parser's.
//!
//! A message names the line and the key, but never a value, which may hold a password.

use eidwerk_eac::{Failure, Result};
use serde::de::DeserializeOwned;

pub(super) fn from_toml<T: DeserializeOwned>(text: &str) -> Result<T> {
    toml::from_str(text).map_err(|error| {
        let offset = error.span().map_or(0, |span| span.start);
        let number = text.bytes().take(offset).filter(|byte| *byte == b'\n').count();
        let whole_line = text.lines().nth(number).unwrap_or_default();
        let line = whole_line.trim();
        let advice = match text.parse::<toml::Table>() {
            Ok(_) => about_content(error.message(), line),
            Err(_) if has_strange_space(whole_line) => {
                "it has a no-break space or another invisible character; type the line anew".to_owned()
            }
            Err(_) => about_syntax(error.message(), line),
        };
        Failure::InvalidInput.because(format!("line {}: {advice}", number + 1))
    })
}

/// As text has it that was copied from a web page. In quotes and comments, TOML allows it.
fn has_strange_space(line: &str) -> bool {
    let is_strange = |c: char| !c.is_ascii() && (c.is_whitespace() || c == '\u{200B}');
    let mut unquoted = line.split('#').next().unwrap_or_default().split(['"', '\'']).step_by(2);
    unquoted.any(|part| part.contains(is_strange))
}

/// The two sides of a line `key = value`.
fn assignment(line: &str) -> Option<(&str, &str)> {
    let (key, value) = line.split_once('=')?;
    let key = key.trim();
    let is_name = !key.is_empty() && key.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte));
    is_name.then_some((key, value.trim()))
}

fn about_syntax(message: &str, line: &str) -> String {
    if line.contains('\r') {
        return "the lines end with CR alone; save the file with LF or CRLF".to_owned();
    }
    if line.starts_with("```") {
        return "remove the ``` lines, which belong to the page that this was copied from".to_owned();
    }
    let is_double = message.contains("duplicate");
    let Some((key, value)) = assignment(line) else {
        return match line.starts_with('[') {
            true if is_double => "this section is there twice".to_owned(),
            true => "write a section as [name], or as [[name]] if there may be several".to_owned(),
            false => "write key = value here, or close the quote or the bracket of an earlier line".to_owned(),
        };
    };
    match value.chars().next() {
        _ if is_double => format!("{key} is there twice"),
        None | Some('#') => format!("{key} has no value"),
        Some('[') => format!("write {key} as a list of texts in quotes: {key} = [\"a\", \"b\"]"),
        Some('"') if value.contains('\\') => format!("write each \\ in {key} twice, or use 'single quotes'"),
        Some('"' | '\'') => format!("{key} needs one quote before its text and one after it"),
        Some(_) => format!("put text in quotes, as in {key} = \"…\"; only numbers, true and false go without"),
    }
}

fn about_content(message: &str, line: &str) -> String {
    let key = assignment(line).map_or("this", |(key, _)| key);
    let quoted = message.split('`').nth(1).unwrap_or_default();
    let expected = message.rsplit_once(", expected ").map_or("", |(_, expected)| expected);
    let choices = expected.trim_start_matches("one of ");
    if message.starts_with("missing field") {
        return format!("the section that begins here needs {quoted}");
    }
    if message.starts_with("unknown field") {
        return format!("{quoted} is not known in this section, which has {}", choices.replace('`', ""));
    }
    if message.starts_with("unknown variant") {
        return format!("{key} must be {}", choices.replace('`', "\""));
    }
    let wanted = match expected {
        "a boolean" => "true or false, without quotes",
        "a sequence" if line.starts_with('[') => "written with two brackets, as in [[provider]]",
        "a sequence" => "a list, as in [\"a\", \"b\"]",
        _ if expected.contains("nonzero") => "a whole number from 1 to 4294967295, without quotes",
        _ if expected.starts_with('u') => "a whole number from 0 to 4294967295, without quotes",
        _ if expected.starts_with("struct") => "a section, as in [name]",
        _ => "text in quotes",
    };
    format!("{key} must be {wanted}")
}
