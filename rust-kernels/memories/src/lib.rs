//! What the model memories compute. Like the index, it knows neither LevelDB nor JavaScript.

pub mod attention;
pub mod biasing;
mod matrices;
pub mod slots;
pub mod sparse;
mod stored;
pub mod tables;
pub mod tokens;

pub use nearlist_algebra::{inner_products, product};
pub use nearlist_index::{Error, Progress, Result};
