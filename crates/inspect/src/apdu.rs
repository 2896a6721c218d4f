//! Commands and responses.

use eidwerk_eac::apdu::{Command, Response, cla, ins, template};
use eidwerk_eac::tlv::Reader;
use serde_json::{Value, json};

use crate::{armour, hex};

const MAX_DEPTH: usize = 4;
const MAX_SIZE: usize = 65_544;

pub(crate) fn name(command: &Command) -> Option<&'static str> {
    Some(match (command.ins, command.parameters) {
        (ins::MANAGE_SECURITY_ENVIRONMENT, template::PACE) => "MSE:Set AT for PACE",
        (ins::MANAGE_SECURITY_ENVIRONMENT, template::INTERNAL_AUTHENTICATION) => {
            "MSE:Set AT for Chip Authentication or Restricted Identification"
        }
        (ins::MANAGE_SECURITY_ENVIRONMENT, template::EXTERNAL_AUTHENTICATION) => {
            "MSE:Set AT for Terminal Authentication"
        }
        (ins::MANAGE_SECURITY_ENVIRONMENT, template::KEY_AGREEMENT) => "MSE:Set KAT",
        (ins::MANAGE_SECURITY_ENVIRONMENT, template::VERIFICATION) => "MSE:Set DST",
        (ins::MANAGE_SECURITY_ENVIRONMENT, _) => "MANAGE SECURITY ENVIRONMENT",
        (ins::PERFORM_SECURITY_OPERATION, 0x00BE) => "PSO:Verify Certificate",
        (ins::PERFORM_SECURITY_OPERATION, 0x9E9A) => "PSO:Compute Digital Signature",
        (ins::PERFORM_SECURITY_OPERATION, _) => "PERFORM SECURITY OPERATION",
        (ins::DEACTIVATE, _) => "DEACTIVATE",
        (ins::VERIFY, _) => "VERIFY",
        (ins::CHANGE_REFERENCE_DATA, _) => "CHANGE REFERENCE DATA",
        (ins::RESET_RETRY_COUNTER, _) => "RESET RETRY COUNTER",
        (ins::ACTIVATE, _) => "ACTIVATE",
        (ins::GENERATE_KEY_PAIR, _) => "GENERATE ASYMMETRIC KEY PAIR",
        (ins::EXTERNAL_AUTHENTICATE, _) => "EXTERNAL AUTHENTICATE",
        (ins::GET_CHALLENGE, _) => "GET CHALLENGE",
        (ins::GENERAL_AUTHENTICATE, _) => "GENERAL AUTHENTICATE",
        (ins::SELECT, _) => "SELECT",
        (ins::READ_BINARY, _) => "READ BINARY",
        (ins::WRITE_BINARY, _) => "WRITE BINARY",
        (ins::UPDATE_BINARY, _) => "UPDATE BINARY",
        (ins::TERMINATE, _) => "TERMINATE",
        (0x33, _) => "COMPARE",
        (0x88, _) => "INTERNAL AUTHENTICATE",
        (0xC0, _) => "GET RESPONSE",
        (0xC2, _) => "ENVELOPE",
        (0xCA, _) => "GET DATA",
        (0xDA, _) => "PUT DATA",
        _ => return None,
    })
}

/// The data as a tree, if it consists of data objects.
fn objects(data: &[u8], depth: usize) -> Option<Value> {
    let describe = |object: eidwerk_eac::tlv::Tlv| {
        let tag = format!("{:02X}", object.tag);
        match (object.raw[0] & 0x20 != 0 && depth < MAX_DEPTH).then(|| objects(object.value, depth + 1)).flatten() {
            Some(inner) => json!({ "tag": tag, "objects": inner }),
            None => json!({ "tag": tag, "value": hex(object.value) }),
        }
    };
    Reader::new(data).map(|object| object.ok().map(describe)).collect::<Option<Value>>().filter(|_| !data.is_empty())
}

pub(crate) fn describe(bytes: &[u8]) -> Option<Value> {
    if bytes.len() > MAX_SIZE {
        return None;
    }
    let is_class = |command: &Command| command.cla & !(cla::PROPRIETARY | cla::CHAINING | cla::SECURE_MESSAGING) == 0;
    if let Some((name, command)) =
        Command::parse(bytes).ok().filter(is_class).and_then(|command| Some((name(&command)?, command)))
    {
        let [class, instruction, p1, p2] = command.header().map(|byte| format!("{byte:02X}"));
        return Some(json!({
            "kind": "command_apdu", "name": name, "cla": class, "ins": instruction, "p1": p1, "p2": p2,
            "secure_messaging": command.cla & cla::SECURE_MESSAGING != 0,
            "chained": command.cla & cla::CHAINING != 0,
            "data": hex(&command.data), "objects": objects(&command.data, 0),
            "expected_length": (command.expected > 0).then_some(command.expected),
        }));
    }
    // Only a status word that is known tells a response from noise.
    let response = Response::parse(bytes).ok().filter(|response| response.status.meaning().is_some())?;
    Some(json!({
        "kind": "response_apdu", "status_word": format!("{:04X}", response.status.0), "meaning": response.status.meaning(),
        "tries_left": response.status.tries(), "data": hex(&response.data), "objects": objects(&response.data, 0),
    }))
}

/// Several APDUs in hex, one on each line.
pub(crate) fn trace(text: &str) -> Option<Value> {
    let lines = text.lines().filter(|line| !line.trim().is_empty());
    let apdus: Vec<_> = lines.map(|line| describe(&armour::from_hex(line)?)).collect::<Option<_>>()?;
    (apdus.len() > 1).then(|| json!({ "kind": "apdus", "entries": apdus.len(), "items": apdus }))
}
