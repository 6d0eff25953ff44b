//! Where loops over many rows run: on the CPU, or on a GPU with the CPU to fall back on.

mod self_check;

pub use nearlist_cuda::{Device, MOST_DEPTH as MOST_DEVICE_CANDIDATES};

use nearlist_simd::Backend;
use std::sync::{Mutex, PoisonError};

/// Fewer rows than fill one block of threads are not worth the copies and the launches.
const LEAST_DEVICE_ROWS: usize = 256;

#[derive(Clone, Copy)]
pub struct Compute {
    pub backend: Backend,
    pub device: Option<&'static Device>,
}

impl From<Backend> for Compute {
    fn from(backend: Backend) -> Self {
        Self {
            backend,
            device: None,
        }
    }
}

impl Compute {
    /// The device, if it should be offered this many rows.
    pub(crate) fn device_for(self, rows: usize) -> Option<&'static Device> {
        self.device
            .filter(|device| rows >= LEAST_DEVICE_ROWS && !device.has_failed())
    }
}

/// The GPU of this process once it has agreed with the CPU kernels, or why there is none to use.
pub fn open_device() -> Result<&'static Device, String> {
    static IS_CHECKED: Mutex<bool> = Mutex::new(false);
    let mut is_checked = IS_CHECKED.lock().unwrap_or_else(PoisonError::into_inner);
    let device = Device::open()?;
    if !*is_checked {
        self_check::run(device)?;
        *is_checked = true;
    }
    Ok(device)
}
