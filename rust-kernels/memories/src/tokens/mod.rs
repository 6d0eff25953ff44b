//! kNN-MT (Khandelwal et al., 2021), and its learned retrieval space CLKNN (Wang et al., 2022).

pub mod adapter;
pub mod contrast;
pub mod distribution;
pub mod tuning;
