use crate::{Error, Result};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

/// Shared between long work and whoever waits for it.
#[derive(Default)]
pub struct Progress {
    cancelled: AtomicBool,
    percent: AtomicU32,
}

impl Progress {
    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    pub fn percent(&self) -> u32 {
        self.percent.load(Relaxed)
    }

    /// Fails once the work has been cancelled.
    pub fn check(&self) -> Result<()> {
        match self.cancelled.load(Relaxed) {
            true => Err(Error::Cancelled),
            false => Ok(()),
        }
    }

    pub fn reach(&self, percent: u32) -> Result<()> {
        self.percent.store(percent, Relaxed);
        self.check()
    }
}
