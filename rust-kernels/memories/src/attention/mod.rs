//! Softmax reads over a long sequence of keys and values.
//!
//! There is one loop, in [`read`]: it scores pieces of the sequence, and folds their values into a
//! [`Partial`]. The published methods differ only in which pieces [`selection`] gives it, whether it
//! skips the values of some, and whether [`tail`] estimates the rest.

mod attend;
mod lists;
mod partial;
mod read;
mod reading;
mod selection;
mod sequence;
mod stream;
mod tail;

pub use attend::Queries;
pub use lists::Training;
pub use partial::Partial;
pub use read::Work;
pub use reading::Reading;
pub use selection::{Limits, Request, Select, Tail};
pub use sequence::{Keys, Sequence, Shape};
pub use stream::Stream;
