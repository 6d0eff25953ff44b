use crate::data::{assert_nearest, device, done, Listed, Quantizer};
use fastrand::Rng;
use nearlist_cuda::Residuals;
use nearlist_simd::Backend;

#[test]
fn codes_are_those_of_the_scalar_kernel_with_ties_going_to_the_lower() {
    // Eighths are exact in any arithmetic, and tie often.
    let random = &mut Rng::with_seed(2);
    let eighths = |random: &mut Rng, count| -> Vec<f32> {
        (0..count)
            .map(|_| f32::from(random.i8(-8..8)) / 8.0)
            .collect()
    };
    // A codebook of 256 by 17 does not fit in shared memory.
    for (rows, widths, size) in [(300, &[1, 2, 5][..], 16), (33, &[17, 3], 256), (9, &[1], 3)] {
        let mut quantizer = Quantizer::new(random, widths, size);
        quantizer.codewords = eighths(random, quantizer.codewords.len());
        let dimension = widths.iter().sum();
        let all = eighths(random, rows * dimension);
        let mut due = Vec::new();
        for row in all.chunks_exact(dimension) {
            for codebook in 0..widths.len() {
                let (part, mut code) = (&row[quantizer.coordinates(codebook)], [0]);
                Backend::SCALAR.nearest_codewords(part, quantizer.codebook(codebook), &mut code);
                due.extend(code);
            }
        }
        let whole = Residuals {
            rows: &all,
            lists: None,
            list_lengths: None,
        };
        assert_eq!(done(device().encode(whole, quantizer.parts())), due);
    }
}

#[test]
fn residuals_directions_and_norms_get_their_nearest_codewords() {
    // The first has more rows than a small device takes at once.
    let cases = [
        (900, &[20, 21][..], 16, 0),
        (270, &[3, 33, 1], 16, 2),
        (41, &[2, 2], 256, 1),
    ];
    for (rows, widths, size, norm_codebooks) in cases {
        let listed = Listed::new(rows, widths, size, norm_codebooks);
        let quantizer = &listed.quantizer;
        let codes = done(device().encode(listed.residuals(), quantizer.parts()));
        assert_eq!(codes.len(), rows * quantizer.count());
        for (row, codes) in codes.chunks_exact(quantizer.count()).enumerate() {
            let encoded = listed.encoded_values(row, codes);
            for (codebook, &code) in codes.iter().enumerate() {
                let part = &encoded[quantizer.coordinates(codebook)];
                assert_nearest(part, quantizer.codebook(codebook), code.into());
            }
        }
    }
}
