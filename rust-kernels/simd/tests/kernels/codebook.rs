use crate::oracle::{assert_sums, Sum};
use crate::random::{floats, quarters, LENGTHS};
use fastrand::Rng;
use nearlist_simd::Backend;

#[test]
fn each_point_gets_its_nearest_codeword_and_the_first_of_a_tie() {
    let mut rng = Rng::with_seed(1);
    for points in LENGTHS {
        let (dimension, size) = (rng.usize(1..10), [1, 2, 16, 37, 256][points % 5]);
        let columns = quarters(&mut rng, points * dimension);
        let codewords = quarters(&mut rng, size * dimension);
        let distance = |point: usize, code: usize| -> f64 {
            let gap = |at| columns[at * points + point] - codewords[code * dimension + at];
            (0..dimension).map(|at| f64::from(gap(at)).powi(2)).sum()
        };
        let nearest = |point| {
            let scored = (0..size).map(|code| (distance(point, code), code as u8));
            scored.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap().1
        };
        let expected: Vec<u8> = (0..points).map(nearest).collect();
        for backend in Backend::available() {
            let mut codes = vec![99; points];
            backend.nearest_codewords(&columns, &codewords, &mut codes);
            assert_eq!(codes, expected, "{backend:?}, {size} x {dimension}");
        }
    }
}

#[test]
fn all_256_codes_can_be_assigned() {
    let codewords: Vec<f32> = (0..=255u8).map(f32::from).collect();
    let points: Vec<f32> = codewords.iter().rev().map(|value| value + 0.3).collect();
    for backend in Backend::available() {
        let mut codes = [0; 256];
        backend.nearest_codewords(&points, &codewords, &mut codes);
        assert!(codes.into_iter().eq((0..=255).rev()), "{backend:?}");
    }
}

#[test]
fn tables_hold_the_inner_products_of_uneven_and_empty_subspaces() {
    let mut rng = Rng::with_seed(2);
    for dimension in 1..=70 {
        let size = 16 * (dimension % 16 + 1);
        let query = floats(&mut rng, dimension);
        let columns = floats(&mut rng, dimension * size);
        let mut bounds = vec![0, dimension];
        bounds.extend((0..rng.usize(..12)).map(|_| rng.usize(..=dimension)));
        bounds.sort();
        let mut expected = Vec::new();
        for range in bounds.windows(2) {
            for code in 0..size {
                let term = |at: usize| f64::from(query[at]) * f64::from(columns[at * size + code]);
                expected.push(Sum::of((range[0]..range[1]).map(term)));
            }
        }
        assert_sums(&format!("{size} x {bounds:?}"), &expected, |backend| {
            let mut tables = vec![f32::NAN; expected.len()];
            backend.build_tables(&query, &columns, &bounds, &mut tables);
            tables
        });
    }
}
