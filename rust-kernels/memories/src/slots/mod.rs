//! Memories of a fixed size, which a write changes in place. An [`Addresser`] gives a key some slots
//! and a weight for each, and one kernel then updates those slots under any [`Rule`].

mod addressing;
mod memory;

pub use addressing::{Addresser, Addressing, Norm};
pub use memory::{Gates, Layout, Memory, Rule, Writes};
