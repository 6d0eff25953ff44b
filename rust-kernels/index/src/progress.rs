use crate::{Error, Result};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

/// Shared between long work and whoever waits for it.
#[derive(Default)]
pub struct Progress {
    cancelled: AtomicBool,
    percent: AtomicU32,
    /// The longest step that the caller will wait for, in nanoseconds.
    patience: Option<usize>,
}

impl Progress {
    /// For work on a thread that must not be held up for longer than this.
    pub const fn impatient(nanoseconds: usize) -> Self {
        Self {
            cancelled: AtomicBool::new(false),
            percent: AtomicU32::new(0),
            patience: Some(nanoseconds),
        }
    }

    /// Fails if the next step, which takes about this long, is too long or has been cancelled.
    pub fn afford(&self, nanoseconds: usize) -> Result<()> {
        match self.patience {
            Some(most) if nanoseconds > most => Err(Error::TooSlow),
            _ => self.check(),
        }
    }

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
