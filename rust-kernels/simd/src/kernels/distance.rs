//! One query against one stored row.

use crate::backends::scalar;
use crate::lanes::Lanes;
use crate::{Comparison, Row};

const LANE_NUMBERS: [f32; 16] = [
    0., 1., 2., 3., 4., 5., 6., 7., 8., 9., 10., 11., 12., 13., 14., 15.,
];

trait Element: Copy {
    unsafe fn load<L: Lanes>(from: *const Self) -> L::Float;
    fn value(self) -> f32;
}

macro_rules! element {
    ($type:ty, $load:ident, $value:expr) => {
        impl Element for $type {
            #[inline(always)]
            unsafe fn load<L: Lanes>(from: *const Self) -> L::Float {
                L::$load(from)
            }

            #[inline(always)]
            fn value(self) -> f32 {
                $value(self)
            }
        }
    };
}

element!(f32, load, std::convert::identity);
element!(u16, load_f16, scalar::half_to_float);
element!(i8, load_i8, f32::from);

#[inline(always)]
unsafe fn add_terms<L: Lanes, E: Element>(
    comparison: Comparison,
    sums: L::Float,
    query: *const f32,
    row: *const E,
    scale: f32,
) -> L::Float {
    match comparison {
        Comparison::SquaredDistance => {
            let difference = L::mul_add(E::load::<L>(row), L::splat(-scale), L::load(query));
            L::mul_add(difference, difference, sums)
        }
        Comparison::InnerProduct => L::mul_add(E::load::<L>(row), L::load(query), sums),
    }
}

#[inline(always)]
unsafe fn sum_terms<L: Lanes, E: Element>(
    comparison: Comparison,
    query: &[f32],
    row: &[E],
    scale: f32,
) -> f32 {
    let (left, right) = (query.as_ptr(), row.as_ptr());
    // Four sums hide the latency of the multiply-add.
    let mut sums = [L::splat(0.0); 4];
    let mut at = 0;
    while at + 4 * L::FLOATS <= query.len() {
        for sum in &mut sums {
            *sum = add_terms::<L, E>(comparison, *sum, left.add(at), right.add(at), scale);
            at += L::FLOATS;
        }
    }
    while at + L::FLOATS <= query.len() {
        sums[0] = add_terms::<L, E>(comparison, sums[0], left.add(at), right.add(at), scale);
        at += L::FLOATS;
    }
    if at < query.len() && at > 0 {
        // The last register overlaps the one before it, and only its new lanes count.
        let last = query.len() - L::FLOATS;
        let terms = add_terms::<L, E>(
            comparison,
            L::splat(0.0),
            left.add(last),
            right.add(last),
            scale,
        );
        let seen = L::splat((at - last) as f32);
        let fresh = L::select_less(L::load(LANE_NUMBERS.as_ptr()), seen, L::splat(0.0), terms);
        sums[1] = L::add(sums[1], fresh);
        at = query.len();
    }
    let mut total = L::sum_lanes(L::add(L::add(sums[0], sums[1]), L::add(sums[2], sums[3])));
    if comparison == Comparison::InnerProduct {
        total *= scale;
    }
    for at in at..query.len() {
        total += scalar::term(comparison, query[at], row[at].value() * scale);
    }
    total
}

#[inline(always)]
pub unsafe fn compare<L: Lanes>(
    comparison: Comparison,
    query: &[f32],
    row: Row,
    scale: f32,
) -> f32 {
    use Comparison::{InnerProduct, SquaredDistance};
    // Each arm is its own loop, free of branches on either argument.
    match (comparison, row) {
        (SquaredDistance, Row::F32(row)) => sum_terms::<L, _>(SquaredDistance, query, row, scale),
        (SquaredDistance, Row::F16(row)) => sum_terms::<L, _>(SquaredDistance, query, row, scale),
        (SquaredDistance, Row::I8(row)) => sum_terms::<L, _>(SquaredDistance, query, row, scale),
        (InnerProduct, Row::F32(row)) => sum_terms::<L, _>(InnerProduct, query, row, scale),
        (InnerProduct, Row::F16(row)) => sum_terms::<L, _>(InnerProduct, query, row, scale),
        (InnerProduct, Row::I8(row)) => sum_terms::<L, _>(InnerProduct, query, row, scale),
    }
}
