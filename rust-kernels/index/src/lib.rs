//! Everything that loops over vectors or codes. It knows neither LevelDB nor JavaScript: rows come
//! as [`page`]s and lists as [`chunk`]s, and are read from [`segment`]s.

pub mod calibration;
pub mod census;
pub mod chunk;
pub mod compute;
pub mod draft;
mod error;
pub mod filter;
mod huge_pages;
pub mod index;
pub mod learned;
pub mod lists;
mod metric;
pub mod model;
pub mod online;
pub mod page;
pub mod postings;
mod progress;
pub mod provisional;
pub mod revision;
pub mod sample;
pub mod search;
pub mod segment;
pub mod similarity;
pub mod sparse;
pub mod table;
pub mod text;

pub use error::{Error, Result};
pub use metric::{Metric, Space};
pub use progress::Progress;
