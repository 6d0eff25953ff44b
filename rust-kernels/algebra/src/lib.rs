//! Dense matrix algebra on row-major slices. No function here is generic, so that the matrix
//! library is compiled once rather than with every crate that calls it.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par, Side};

fn view(values: &[f32], columns: usize) -> MatRef<'_, f32> {
    MatRef::from_row_major_slice(values, values.len() / columns, columns)
}

fn multiply(left: MatRef<f32>, right: MatRef<f32>) -> Vec<f32> {
    let (rows, columns) = (left.nrows(), right.ncols());
    let mut values = vec![0.0; rows * columns];
    let out = MatMut::from_row_major_slice_mut(&mut values, rows, columns);
    matmul(out, Accum::Replace, left, right, 1.0, Par::Seq);
    values
}

/// `left`ᵀ · `right`, for two matrices with the same number of rows.
pub fn cross_product(
    left: &[f32],
    left_columns: usize,
    right: &[f32],
    right_columns: usize,
) -> Vec<f32> {
    multiply(
        view(left, left_columns).transpose(),
        view(right, right_columns),
    )
}

/// `left` · `right`, where `left` has `inner` columns and `right` has `inner` rows.
pub fn product(left: &[f32], right: &[f32], inner: usize) -> Vec<f32> {
    multiply(view(left, inner), view(right, right.len() / inner))
}

/// `left` · `right`ᵀ, for two matrices with this many columns.
pub fn inner_products(left: &[f32], right: &[f32], columns: usize) -> Vec<f32> {
    multiply(view(left, columns), view(right, columns).transpose())
}

/// The leading eigenpairs of a symmetric matrix, largest first.
pub struct Eigenpairs {
    pub values: Vec<f32>,
    /// One unit eigenvector in each row.
    pub vectors: Vec<f32>,
}

/// Every eigenpair of a symmetric `size` × `size` matrix, or `None` if the solver fails.
pub fn eigenpairs(symmetric: &[f32], size: usize) -> Option<Eigenpairs> {
    let solved = view(symmetric, size).self_adjoint_eigen(Side::Lower).ok()?;
    let order = (0..size).rev();
    if order.clone().any(|at| !solved.S()[at].is_finite()) {
        return None;
    }
    Some(Eigenpairs {
        values: order.clone().map(|at| solved.S()[at]).collect(),
        vectors: order
            .flat_map(|at| solved.U().col(at).iter().copied())
            .collect(),
    })
}

/// The matrix with orthonormal rows that is nearest to a matrix with no more rows than columns
/// (the orthogonal Procrustes solution), or `None` if the solver fails.
pub fn nearest_orthonormal(matrix: &[f32], columns: usize) -> Option<Vec<f32>> {
    // The solver overflows or underflows far from 1, and scaling does not change the answer.
    let largest = matrix.iter().fold(f32::MIN_POSITIVE, |a, b| a.max(b.abs()));
    let scaled: Vec<f32> = matrix.iter().map(|value| value / largest).collect();
    let solved = view(&scaled, columns).thin_svd().ok()?;
    Some(multiply(solved.U(), solved.V().transpose()))
}

/// Solves `positive_definite` · X = `right` for X, or gives `None` if the matrix is singular.
pub fn solve(positive_definite: &[f32], size: usize, right: &[f32]) -> Option<Vec<f32>> {
    use faer::linalg::solvers::Solve;
    let factors = view(positive_definite, size).llt(Side::Lower).ok()?;
    let solution: Mat<f32> = factors.solve(view(right, right.len() / size));
    Some(
        solution
            .row_iter()
            .flat_map(|row| row.iter().copied())
            .collect(),
    )
}
