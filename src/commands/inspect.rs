use std::path::{Path, PathBuf};

use clap::Args;
use eidwerk_inspect::MAX_SIZE;
use eidwerk_storage::files;

use crate::output::{Outcome, Output};

#[derive(Args)]
pub struct Arguments {
    /// Binary, hex, base64 or PEM; - for standard input
    file: PathBuf,
}

pub fn run(arguments: &Arguments, output: Output) -> Outcome {
    let is_standard_input = arguments.file == Path::new("-");
    // Only Linux can open a file that was redirected there anew, from its start.
    let file = if is_standard_input { Path::new("/proc/self/fd/0") } else { &arguments.file };
    if file.is_file() && eidwerk_phone::is_phone_file(file) {
        return output.value(&super::phone::show(file, false)?);
    }
    let bytes =
        if is_standard_input { files::read_standard_input(MAX_SIZE) } else { files::read_file(file, MAX_SIZE) }?;
    output.value(&eidwerk_inspect::inspect(bytes.expose()).map_err(|error| error.within(arguments.file.display()))?)
}
