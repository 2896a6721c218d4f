//! What commands show and write, besides the output that both programs share.

use std::path::{Path, PathBuf};

use eidwerk_eac::Error;
pub use eidwerk_operator::output::{Outcome, Output, Stop, merged, note, outline, print};
use eidwerk_storage::files::{self, failed};
use indicatif::{ProgressBar, ProgressStyle};

/// Where a command puts its files.
pub struct Directory(PathBuf);

impl Directory {
    pub fn create(path: &Path) -> Result<Self, Error> {
        std::fs::create_dir_all(path).map_err(failed(path))?;
        files::canonical(path).map(Self)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    pub fn write(&self, name: &str, content: &[u8]) -> Result<PathBuf, Error> {
        files::replace(&self.path(name), content).map(|_| self.path(name))
    }
}

/// Shown only on a terminal.
pub fn progress(total: u64, unit: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(&format!("{{wide_bar}} {{pos}}/{{len}} {unit}, {{eta}} left"));
    ProgressBar::new(total).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}
