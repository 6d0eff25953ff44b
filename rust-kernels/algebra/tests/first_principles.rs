//! Each result is held to its definition, worked out with plain loops in double precision.

use fastrand::Rng;
use nearlist_algebra::{cross_product, eigenpairs, nearest_orthonormal, product, solve};

const SIZES: [usize; 6] = [1, 2, 3, 8, 17, 70];

#[derive(Clone)]
struct Matrix {
    rows: usize,
    columns: usize,
    values: Vec<f32>,
}

impl Matrix {
    fn new(rows: usize, columns: usize, values: Vec<f32>) -> Self {
        assert_eq!(values.len(), rows * columns);
        Self {
            rows,
            columns,
            values,
        }
    }

    fn from_fn(rows: usize, columns: usize, mut value: impl FnMut(usize, usize) -> f64) -> Self {
        let values = (0..rows * columns).map(|at| value(at / columns, at % columns) as f32);
        Self::new(rows, columns, values.collect())
    }

    fn random(rng: &mut Rng, rows: usize, columns: usize) -> Self {
        Self::from_fn(rows, columns, |_, _| rng.f64() * 2.0 - 1.0)
    }

    fn diagonal(values: &[f32]) -> Self {
        let value = |i: usize, j| if i == j { values[i].into() } else { 0.0 };
        Self::from_fn(values.len(), values.len(), value)
    }

    /// Symmetric, with no eigenvalue below 1.
    fn positive_definite(rng: &mut Rng, size: usize) -> Self {
        let root = Self::random(rng, size, size);
        let square = root.times(&root.transposed());
        Self::from_fn(size, size, |i, j| square.at(i, j) + f64::from(i == j))
    }

    fn at(&self, row: usize, column: usize) -> f64 {
        self.values[row * self.columns + column].into()
    }

    fn transposed(&self) -> Self {
        Self::from_fn(self.columns, self.rows, |i, j| self.at(j, i))
    }

    fn times(&self, right: &Self) -> Self {
        Self::from_fn(self.rows, right.columns, |i, j| {
            (0..self.columns)
                .map(|k| self.at(i, k) * right.at(k, j))
                .sum()
        })
    }

    #[track_caller]
    fn assert_near(&self, values: &[f32]) {
        assert_eq!(values.len(), self.values.len());
        let largest = self.values.iter().fold(1.0, |a: f32, b| a.max(b.abs()));
        for (a, b) in self.values.iter().zip(values) {
            assert!((a - b).abs() <= 1e-4 * largest, "{a} is not {b}");
        }
    }

    #[track_caller]
    fn assert_orthonormal_rows(&self) {
        Self::diagonal(&vec![1.0; self.rows]).assert_near(&self.times(&self.transposed()).values);
    }
}

#[test]
fn products_of_any_shape_are_sums_over_the_shared_dimension() {
    let mut rng = Rng::with_seed(1);
    for rows in SIZES {
        for inner in SIZES {
            for columns in SIZES {
                let left = Matrix::random(&mut rng, rows, inner);
                let right = Matrix::random(&mut rng, inner, columns);
                let (expected, turned) = (left.times(&right), left.transposed());
                expected.assert_near(&product(&left.values, &right.values, inner));
                expected.assert_near(&cross_product(&turned.values, rows, &right.values, columns));
            }
        }
    }
}

#[test]
fn eigenvectors_are_orthonormal_rows_in_order_of_falling_eigenvalue() {
    let mut rng = Rng::with_seed(2);
    for size in SIZES {
        let any = Matrix::random(&mut rng, size, size);
        let indefinite = Matrix::from_fn(size, size, |i, j| any.at(i, j) + any.at(j, i));
        let rank_one = Matrix::from_fn(size, size, |_, _| 1.0);
        let zero = Matrix::from_fn(size, size, |_, _| 0.0);
        for matrix in [indefinite, rank_one, zero] {
            let pairs = eigenpairs(&matrix.values, size).unwrap();
            assert!(pairs.values.is_sorted_by(|a, b| a >= b));
            let vectors = Matrix::new(size, size, pairs.vectors);
            vectors.assert_orthonormal_rows();
            let scaled = Matrix::diagonal(&pairs.values).times(&vectors);
            scaled.assert_near(&vectors.times(&matrix).values);
        }
    }
}

/// By the polar decomposition, Q is the nearest to P · Q whenever P is positive definite.
#[test]
fn the_nearest_orthonormal_matrix_undoes_a_stretch_of_any_magnitude() {
    let mut rng = Rng::with_seed(3);
    for rows in SIZES {
        for columns in [rows, rows + 5] {
            let normal = Matrix::random(&mut rng, 1, columns);
            let square = normal.times(&normal.transposed()).at(0, 0);
            let shifted_reflection = Matrix::from_fn(rows, columns, |i, j| {
                let i = (i + 1) % columns;
                f64::from(i == j) - 2.0 * normal.at(0, i) * normal.at(0, j) / square
            });
            let stretched = Matrix::positive_definite(&mut rng, rows).times(&shifted_reflection);
            for magnitude in [1e-30, 1.0, 1e30] {
                let values: Vec<f32> = stretched.values.iter().map(|v| v * magnitude).collect();
                shifted_reflection.assert_near(&nearest_orthonormal(&values, columns).unwrap());
            }
        }
    }
}

#[test]
fn a_matrix_of_low_rank_still_gets_orthonormal_rows() {
    for size in SIZES {
        for value in [0.0, 1.0] {
            let nearest = nearest_orthonormal(&vec![value; size * size], size).unwrap();
            Matrix::new(size, size, nearest).assert_orthonormal_rows();
        }
    }
}

#[test]
fn solving_recovers_the_matrix_that_was_multiplied() {
    let mut rng = Rng::with_seed(4);
    for size in SIZES {
        for columns in SIZES {
            let matrix = Matrix::positive_definite(&mut rng, size);
            let unknown = Matrix::random(&mut rng, size, columns);
            let right = matrix.times(&unknown);
            unknown.assert_near(&solve(&matrix.values, size, &right.values).unwrap());
        }
    }
}

#[test]
fn a_singular_or_indefinite_system_has_no_solution() {
    for matrix in [[0.0; 4], [1.0; 4], [1.0, 2.0, 2.0, 1.0]] {
        assert_eq!(solve(&matrix, 2, &[1.0, 2.0]), None);
    }
}

#[test]
fn a_matrix_that_is_not_finite_has_no_decomposition() {
    for value in [f32::NAN, f32::INFINITY] {
        let matrix = [value, 1.0, 0.0, 1.0, 2.0, 1.0, 0.0, 1.0, 3.0];
        assert!(eigenpairs(&matrix, 3).is_none());
        assert_eq!(nearest_orthonormal(&matrix, 3), None);
    }
}
