//! Everything that loops over vectors or codes. It knows neither LevelDB nor JavaScript: rows come
//! and go as [`page`]s, and lists as [`chunk`]s.

pub mod calibration;
pub mod census;
pub mod chunk;
pub mod compute;
pub mod draft;
mod error;
pub mod filter;
pub mod index;
pub mod learned;
mod metric;
pub mod model;
pub mod online;
pub mod page;
pub mod paging;
mod progress;
pub mod revision;
pub mod sample;
pub mod search;
pub mod table;

pub use error::{Error, Result};
pub use metric::{Metric, Space};
pub use progress::Progress;
