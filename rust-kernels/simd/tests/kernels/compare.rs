use crate::oracle::{assert_sums, half, Sum};
use crate::random::{floats, signed_bytes, LENGTHS};
use fastrand::Rng;
use nearlist_simd::Comparison::{InnerProduct, SquaredDistance};
use nearlist_simd::{Backend, Row};

fn assert_comparisons(rng: &mut Rng, row: Row, values: &[f64], scale: f32) {
    let query = floats(rng, values.len());
    let pairs = query.iter().zip(values);
    let pairs = pairs.map(|(&a, b)| (f64::from(a), b * f64::from(scale)));
    let squares = |(a, b): (f64, f64)| ((a - b).powi(2), (a.abs() + b.abs()).powi(2));
    let expected = [
        Sum::of_bounded(pairs.clone().map(squares)),
        Sum::of(pairs.map(|(a, b)| a * b)),
    ];
    let case = format!("length {}, scale {scale}", values.len());
    assert_sums(&case, &expected, |backend| {
        let compare = |comparison| backend.compare(comparison, &query, row, scale);
        vec![compare(SquaredDistance), compare(InnerProduct)]
    });
}

fn lengths() -> impl Iterator<Item = usize> {
    LENGTHS.chain([300, 784, 1537])
}

#[test]
fn single_precision_rows_of_any_length_compare_correctly() {
    let mut rng = Rng::with_seed(1);
    for length in lengths() {
        let row = floats(&mut rng, length);
        let values: Vec<f64> = row.iter().map(|&value| value.into()).collect();
        for scale in [1.0, -0.37] {
            assert_comparisons(&mut rng, Row::F32(&row), &values, scale);
        }
    }
}

#[test]
fn half_precision_rows_of_any_length_compare_correctly_even_if_subnormal() {
    let mut rng = Rng::with_seed(2);
    for length in lengths() {
        for (magnitudes, scale) in [(0x3000..0x4000, 1.0), (0..0x400, 2e4), (0..0x7c00, 0.01)] {
            let row: Vec<u16> = (0..length)
                .map(|_| rng.u16(magnitudes.clone()) | rng.u16(..2) << 15)
                .collect();
            let values: Vec<f64> = row.iter().map(|&bits| half(bits)).collect();
            assert_comparisons(&mut rng, Row::F16(&row), &values, scale);
        }
    }
}

#[test]
fn every_finite_half_precision_value_is_read_exactly() {
    for backend in Backend::available() {
        for bits in (0..0x7c00).chain(0x8000..0xfc00) {
            // 17 values reach every lane of the widest register, and the tail.
            let (mut query, mut row) = ([0.0; 17], [0; 17]);
            let at = usize::from(bits) % 17;
            (query[at], row[at]) = (1.0, bits);
            let value = backend.compare(InnerProduct, &query, Row::F16(&row), 1.0);
            assert_eq!(f64::from(value), half(bits), "{backend:?}, {bits:#x}");
        }
    }
}

#[test]
fn byte_rows_of_any_length_compare_correctly() {
    let mut rng = Rng::with_seed(3);
    for length in lengths() {
        let row = signed_bytes(&mut rng, length);
        let values: Vec<f64> = row.iter().map(|&value| value.into()).collect();
        for scale in [1.0, 1.0 / 127.0] {
            assert_comparisons(&mut rng, Row::I8(&row), &values, scale);
        }
    }
}

#[test]
fn dot_and_squared_distance_compare_unscaled_vectors() {
    let (a, b) = ([1.0, 2.0, 3.0].repeat(7), [4.0, -5.0, 6.0].repeat(7));
    for backend in Backend::available() {
        assert_eq!(backend.dot(&a, &b), 7.0 * 12.0);
        assert_eq!(backend.squared_distance(&a, &b), 7.0 * 67.0);
        assert_eq!(backend.squared_distance(&a, &a), 0.0);
    }
}
