//! What can go wrong on the device.

use cudarc::driver::{sys::CUresult, DriverError};
use std::fmt;

pub enum Fault {
    /// Only the work at hand is refused.
    OutOfMemory,
    /// After most other errors a context is unusable, so the device is given up.
    Broken(String),
}

pub type Result<T> = std::result::Result<T, Fault>;

impl From<DriverError> for Fault {
    fn from(error: DriverError) -> Self {
        if error.0 == CUresult::CUDA_ERROR_OUT_OF_MEMORY {
            return Self::OutOfMemory;
        }
        Self::Broken(match error.error_name() {
            Ok(name) => format!("the driver reported {}", name.to_string_lossy()),
            Err(_) => format!("the driver reported error {}", error.0 as u32),
        })
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::OutOfMemory => "the GPU had too little free memory",
            Self::Broken(reason) => reason,
        })
    }
}
