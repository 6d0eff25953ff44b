use crate::oracle::{assert_sums, Sum};
use crate::random::{floats, signed_bytes, LENGTHS};
use fastrand::Rng;
use nearlist_simd::{Backend, BytePanel, FloatPanel};

/// Vectors, dimension and rows. Batches of 1 to 13 rows take every mix of tiles.
fn shapes() -> impl Iterator<Item = (usize, usize, usize)> {
    let tails = LENGTHS.map(|at| (at + 1, at % 19 + 1, at % 13 + 1));
    tails.chain([(5, 301, 13), (3, 784, 7)])
}

/// Multiplies a batch, checks its padding and that each row scores the same alone, and gives the
/// results without the padding.
fn multiply_batch<Row>(
    rows: &[Row],
    vectors: usize,
    width: usize,
    multiply: impl Fn(&[Row], &mut [f32]),
) -> Vec<f32> {
    let mut batch = vec![f32::NAN; rows.len() * width + 1];
    multiply(rows, &mut batch);
    assert!(batch.pop().unwrap().is_nan(), "wrote past the last row");
    let mut results = Vec::new();
    for (row, together) in rows.chunks(1).zip(batch.chunks(width)) {
        let mut alone = vec![f32::NAN; width];
        multiply(row, &mut alone);
        let same = |(a, b): (&f32, &f32)| a.to_bits() == b.to_bits();
        assert!(alone.iter().zip(together).all(same), "differs in a batch");
        assert!(together[vectors..].iter().all(|&pad| pad == f32::INFINITY));
        results.extend(&together[..vectors]);
    }
    results
}

#[test]
fn a_float_panel_gives_each_row_its_products_and_the_same_bits_alone_as_in_a_batch() {
    let mut rng = Rng::with_seed(1);
    for shape @ (count, dimension, batch) in shapes() {
        let vectors = floats(&mut rng, count * dimension);
        let (offsets, scale) = (floats(&mut rng, count), -1.7);
        let rows = floats(&mut rng, batch * dimension);
        let rows: Vec<&[f32]> = rows.chunks(dimension).collect();
        let mut expected = Vec::new();
        for row in &rows {
            for (vector, &offset) in vectors.chunks(dimension).zip(&offsets) {
                let pairs = row.iter().zip(vector);
                let terms = pairs.map(|(&a, &b)| f64::from(a) * f64::from(b) * f64::from(scale));
                expected.push(Sum::of(terms.chain([offset.into()])));
            }
        }
        assert_sums(&format!("{shape:?}"), &expected, |backend| {
            let panel = FloatPanel::new(backend, &vectors, scale, &offsets);
            multiply_batch(&rows, count, panel.width(), |rows, out| {
                panel.multiply(rows, out)
            })
        });
    }
}

fn assert_byte_products(rng: &mut Rng, vectors: &[i8], count: usize, rows: &[Vec<i16>]) {
    let dimension = vectors.len() / count;
    let (scales, offsets) = (floats(rng, count), floats(rng, count));
    let rows: Vec<(&[i16], f32)> = rows.iter().map(|row| (&row[..], rng.f32() / 1e6)).collect();
    let mut expected = Vec::new();
    for &(row, row_scale) in &rows {
        for (at, vector) in vectors.chunks(dimension).enumerate() {
            let pairs = row.iter().zip(vector);
            let sum: f64 = pairs.map(|(&a, &b)| f64::from(a) * f64::from(b)).sum();
            let scale = f64::from(row_scale) * f64::from(scales[at]);
            expected.push(Sum::of([sum * scale, offsets[at].into()]));
        }
    }
    let case = format!("{:?}", (count, dimension, rows.len()));
    assert_sums(&case, &expected, |backend| {
        let panel = BytePanel::new(backend, vectors, &scales, &offsets);
        multiply_batch(&rows, count, panel.width(), |rows, out| {
            panel.multiply(rows, out)
        })
    });
}

/// The length of a row, and its largest magnitude.
fn row_bounds(dimension: usize) -> (usize, i16) {
    let panel = BytePanel::new(Backend::SCALAR, &vec![0; dimension], &[1.0], &[0.0]);
    (panel.row_length(), panel.row_limit() as i16)
}

#[test]
fn a_byte_panel_gives_each_row_its_products_and_the_same_bits_alone_as_in_a_batch() {
    let mut rng = Rng::with_seed(2);
    for (count, dimension, batch) in shapes() {
        let vectors = signed_bytes(&mut rng, count * dimension);
        let (length, limit) = row_bounds(dimension);
        let rows: Vec<Vec<i16>> = (0..batch)
            .map(|_| (0..length).map(|_| rng.i16(-limit..=limit)).collect())
            .collect();
        assert_byte_products(&mut rng, &vectors, count, &rows);
    }
}

#[test]
fn no_sum_wraps_when_every_value_of_a_row_is_at_the_limit() {
    let mut rng = Rng::with_seed(3);
    for dimension in [1, 2, 511, 512, 513, 514, 1024, 4095, 4096] {
        let vectors = [vec![i8::MIN; dimension], vec![i8::MAX; dimension]].concat();
        let (length, limit) = row_bounds(dimension);
        assert!(limit >= 4095, "a row keeps at least 13 bits");
        for limit in [limit, BytePanel::row_limit_for(dimension) as i16] {
            let rows = [1, -1, 1, -1, -1].map(|sign| vec![sign * limit; length]);
            assert_byte_products(&mut rng, &vectors, 2, &rows);
        }
    }
}
