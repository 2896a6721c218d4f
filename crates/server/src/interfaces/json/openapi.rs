//! The OpenAPI document, with the lists of names taken from the code.

use eidwerk_eac::field::Field;
use serde_json::{Value, json};

use super::request::TYPES;
use crate::interfaces::LEVELS;

pub(super) fn document() -> Value {
    let mut document: Value = serde_json::from_str(include_str!("openapi.json")).unwrap_or_default();
    let schemas = &mut document["components"]["schemas"];
    schemas["Field"]["enum"] = json!(Field::ALL);
    schemas["Level"]["enum"] = json!(LEVELS.map(|(name, _)| name));
    schemas["EidType"]["enum"] = json!(TYPES.map(|(name, _)| name));
    document
}
