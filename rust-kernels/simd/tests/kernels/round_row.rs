use crate::random::{floats, LENGTHS};
use fastrand::Rng;
use nearlist_simd::Backend;

fn round(backend: Backend, values: &[f32], weights: &[f32], limit: f32) -> (Vec<i16>, f32) {
    let mut out = vec![i16::MIN; values.len() + 1];
    let unit = backend.round_row(values, weights, limit, &mut out);
    assert_eq!(out.pop(), Some(i16::MIN), "{backend:?} wrote past the row");
    (out, unit)
}

#[test]
fn a_rounded_row_reaches_the_limit_and_is_within_half_a_unit_of_its_values() {
    let mut rng = Rng::with_seed(1);
    for length in LENGTHS.skip(1) {
        for (limit, magnitude) in [(127.0, 1.0), (4095.0, 1e-20), (32767.0, 1e20)] {
            let values = floats(&mut rng, length);
            let mut weights = floats(&mut rng, length);
            weights.iter_mut().for_each(|weight| *weight *= magnitude);
            let (row, unit) = round(Backend::SCALAR, &values, &weights, limit);
            assert_eq!(row.iter().map(|v| v.abs()).max(), Some(limit as i16));
            for at in 0..length {
                let exact = f64::from(values[at]) * f64::from(weights[at]) / f64::from(unit);
                assert!((f64::from(row[at]) - exact).abs() < 0.51);
            }
            for backend in Backend::available() {
                let rounded = round(backend, &values, &weights, limit);
                assert_eq!(rounded, (row.clone(), unit), "{backend:?}");
            }
        }
    }
}

#[test]
fn halves_round_to_even() {
    let values = [0.5, 1.5, 2.5, -0.5, -1.5, -2.5, 8.0].repeat(11);
    for backend in Backend::available() {
        let expected = ([0, 2, 2, 0, -2, -2, 8].repeat(11), 1.0);
        assert_eq!(round(backend, &values, &[1.0; 77], 8.0), expected);
    }
}

#[test]
fn a_row_of_zeros_rounds_to_zeros_with_a_finite_unit() {
    for backend in Backend::available() {
        let (row, unit) = round(backend, &[0.0; 77], &[-1.0; 77], 32767.0);
        assert!(row == [0; 77] && unit.is_finite(), "{backend:?}");
    }
}
