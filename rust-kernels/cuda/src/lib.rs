//! The launch code of the CUDA kernels in `../kernels`: their buffers, grids and arguments.
//!
//! The device only ever holds copies. Each operation gives its whole result or else `None`, having
//! changed nothing of the caller's, who then does the work on the CPU. [`Device::status`] says why.

mod assign;
mod cells;
mod device;
mod encode;
mod fault;
mod lists;
mod queue;
mod scan;

pub use assign::ResidentCentroids;
pub use cells::{CellSums, Step};
pub use device::{Device, Status};
pub use encode::{Codebooks, Residuals};
pub use lists::{ListRows, ResidentLists};
pub use scan::{ListVisit, QueryScan, Tables, MOST_DEPTH};
