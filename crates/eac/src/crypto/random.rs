use crate::{Failure, Result};

/// Where protocol code gets its randomness, so that worked examples can be replayed.
pub trait Random: Send {
    /// Overwrites all of `bytes`.
    fn fill(&mut self, bytes: &mut [u8]) -> Result<()>;

    /// That many random bytes.
    fn bytes(&mut self, length: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        self.fill(&mut bytes)?;
        Ok(bytes)
    }

    /// Uniform in `0..bound`.
    fn below(&mut self, bound: usize) -> Result<usize> {
        // 128 bits make the bias of the remainder negligible.
        let mut bytes = [0; 16];
        self.fill(&mut bytes)?;
        Ok((u128::from_be_bytes(bytes) % bound.max(1) as u128) as usize)
    }

    /// `length` characters of an ASCII alphabet.
    fn text(&mut self, alphabet: &[u8], length: usize) -> Result<String> {
        (0..length).map(|_| Ok(char::from(alphabet[self.below(alphabet.len())?]))).collect()
    }
}

/// The operating system's generator.
#[derive(Clone, Copy, Default)]
pub struct SystemRandom;

impl Random for SystemRandom {
    fn fill(&mut self, bytes: &mut [u8]) -> Result<()> {
        getrandom::fill(bytes).map_err(|error| Failure::Internal.because(format!("no randomness: {error}")))
    }
}
