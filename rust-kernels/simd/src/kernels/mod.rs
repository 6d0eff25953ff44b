//! The kernels, written once over `Lanes`. Each is inlined into an entry point that enables its
//! instruction set, which is why they use index loops: a closure would not inherit the features.
//!
//! # Safety
//! The processor must have the instruction set, and the shapes must be those that the matching
//! method of `Backend` asserts.
#![allow(clippy::needless_range_loop)]

pub mod attention;
pub mod codebook;
pub mod distance;
pub mod products;
pub mod reservoir;
pub mod scan;
pub mod select;
