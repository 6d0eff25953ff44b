//! One file for each instruction set.

/// Compiles every kernel for one implementation of `Lanes`.
#[allow(unused_macros)]
macro_rules! instantiate_kernels {
    ($lanes:ty, $features:literal) => {
        use crate::kernels::*;
        use crate::{BareCodes, BytePanel, Comparison, FloatPanel, Probe, Row, Scan, TableScale};
        use std::ops::Range;

        instantiate_kernels! { @each $lanes, $features,
            distance::compare(comparison: Comparison, query: &[f32], row: Row, scale: f32) -> f32;
            products::multiply_floats(panel: &FloatPanel, rows: &[&[f32]], out: &mut [f32]) -> ();
            products::multiply_bytes(panel: &BytePanel, rows: &[(&[i16], f32)], out: &mut [f32]) -> ();
            products::round_row(values: &[f32], weights: &[f32], limit: f32, out: &mut [i16]) -> f32;
            select::position_of_lowest(scores: &[f32]) -> usize;
            select::count_at_most(scores: &[f32], bound: f32) -> usize;
            select::collect_at_most(scores: &[f32], bound: f32, keys: &mut Vec<u64>) -> ();
            codebook::nearest_codewords(columns: &[f32], codewords: &[f32], codes: &mut [u8]) -> ();
            codebook::build_tables(query: &[f32], columns: &[f32], bounds: &[usize], out: &mut [f32]) -> ();
            codebook::quantize_tables(tables: &mut [f32], out: &mut [u8]) -> TableScale;
            scan::scan_nibbles(scan: Scan, probes: &mut [Probe<u8>]) -> ();
            scan::scan_bare(codes: &BareCodes, rows: Range<usize>, admitted: &[u64], probes: &mut [Probe<u8>]) -> ();
            attention::score_rows(queries: &[&[f32]], rows: &[&[f32]], out: &mut [f32]) -> ();
            attention::exponentiate(values: &mut [f32], shift: f32) -> f32;
            attention::mix_rows(weights: &[&[f32]], rows: &[&[f32]], out: &mut [f32]) -> ();
            scan::scan_bytes(scan: Scan, probe: &mut Probe<f32>) -> ();
        }
    };
    (@each $lanes:ty, $features:literal,
        $($module:ident::$name:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {
        $(
            #[target_feature(enable = $features)]
            pub unsafe fn $name($($argument: $type),*) -> $result {
                $module::$name::<$lanes>($($argument),*)
            }
        )*
    };
}

/// Defines trait methods that are one expression each, and always inlined.
#[allow(unused_macros)]
macro_rules! operations {
    ($($name:ident($($argument:ident: $type:ty),*) -> $result:ty = $body:expr;)*) => {
        $(
            #[inline(always)]
            unsafe fn $name($($argument: $type),*) -> $result {
                $body
            }
        )*
    };
}

#[cfg(target_arch = "x86_64")]
pub mod avx2;
#[cfg(target_arch = "x86_64")]
pub mod avx512;
#[cfg(target_arch = "aarch64")]
pub mod neon;
pub mod scalar;
