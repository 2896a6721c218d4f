//! What the server shows a tracer: a test world's, or that of `serve --trace`.

use eidwerk_eac::protocol::Channel;
use eidwerk_eac::trace::{Party, Tracer};
use eidwerk_ecard::paos::{ClientMessage, ServerMessage};

use crate::authentication::Stage;

fn channel(stage: &Stage) -> Option<&Channel> {
    match stage {
        Stage::AwaitChecks { checks, .. } => Some(checks.channel()),
        Stage::AwaitData { reading, .. } => Some(reading.channel()),
        Stage::AwaitChanges { amending, .. } => Some(&amending.channel),
        _ => None,
    }
}

/// The protected commands of a call, which are shown with their answers.
pub(crate) fn batch(tracer: &Tracer, call: &ServerMessage) -> Vec<Vec<u8>> {
    match call {
        ServerMessage::Transmit(batch) if tracer.is_on() => batch.iter().map(|apdu| apdu.command.clone()).collect(),
        _ => Vec::new(),
    }
}

/// Shows what server and card said to each other inside their channel.
pub(crate) fn reveal(tracer: &Tracer, stage: &Stage, commands: &[Vec<u8>], answer: &ClientMessage) {
    let (Some(channel), ClientMessage::Transmitted(responses)) = (channel(stage), answer) else { return };
    for (pending, (command, response)) in commands.iter().zip(responses).enumerate() {
        let (Some(command), response) = channel.reveal(pending, command, response) else { return };
        tracer.command(Party::Server, &command);
        response.inspect(|response| tracer.response(Party::Server, &command, response));
    }
}
