use crate::data::{
    assert_near, device, done, squared_distance, values, widened, Listed, Quantizer,
};
use fastrand::Rng;
use nearlist_cuda::Step;
use nearlist_simd::Backend;

#[test]
fn each_cell_gets_the_count_the_sum_and_the_error_of_its_rows() {
    let random = &mut Rng::with_seed(3);
    // The first takes two blocks for each codebook, and the second two tiles of a small device.
    let cases = [
        (4200, &[1, 2][..], 16, 0),
        (900, &[20, 21], 32, 2),
        (50, &[3], 256, 1),
    ];
    for (rows, widths, size, norm_codebooks) in cases {
        let listed = Listed::new(rows, widths, size, norm_codebooks);
        let (quantizer, count) = (&listed.quantizer, listed.quantizer.count());
        let codes = Vec::from_iter((0..rows * count).map(|_| random.usize(..size) as u8));
        let (mut counts, mut errors) = (vec![0.0; count * size], vec![0.0; count * size]);
        let mut sums = vec![0.0; quantizer.codewords.len()];
        for (row, codes) in codes.chunks_exact(count).enumerate() {
            let encoded = listed.encoded_values(row, codes);
            for (codebook, code) in codes.iter().map(|&code| usize::from(code)).enumerate() {
                let part = &encoded[quantizer.coordinates(codebook)];
                let (cell, place) = (codebook * size + code, quantizer.place(codebook, code));
                counts[cell] += 1.0;
                errors[cell] +=
                    squared_distance(part, &widened(&quantizer.codewords[place.clone()]));
                place.zip(part).for_each(|(at, value)| sums[at] += value);
            }
        }
        let found = done(device().accumulate(listed.residuals(), quantizer.parts(), &codes));
        assert_eq!(found.counts, counts);
        assert_near(&found.errors, &errors, 1e-5);
        assert_near(&found.sums, &sums, 1e-5);
    }
}

#[test]
fn rows_move_a_codeword_to_their_mean_and_move_it_back_when_they_leave() {
    let random = &mut Rng::with_seed(4);
    let quantizer = Quantizer::new(random, &[1, 19, 4], 32);
    // Each codeword stands for five rows. Three more come to the even cells, and the odd ones fade.
    let old = widened(&quantizer.codewords);
    let sums = Vec::from_iter(old.iter().map(|value| 5.0 * value));
    let batch = widened(&values(random, old.len()));
    let steps = |even: [f64; 3], odd: [f64; 3]| {
        let step = |[kept, gained, weight]: [f64; 3]| Step {
            kept,
            gained,
            weight,
        };
        [step(even), step(odd)].repeat(3 * 32 / 2)
    };
    let arrival = steps([1.0, 1.0, 8.0], [0.5, 0.0, 0.0]);
    let (moved, new_sums) = done(device().update(quantizer.parts(), &arrival, (&sums, &batch)));
    for (codebook, code) in (0..3 * 32).map(|cell| (cell / 32, cell % 32)) {
        for at in quantizer.place(codebook, code) {
            // The paper's rule: z + Σ(x − z) / n.
            let due = match code % 2 {
                0 => [
                    old[at] + (batch[at] - 3.0 * old[at]) / 8.0,
                    sums[at] + batch[at],
                ],
                _ => [old[at], sums[at] / 2.0],
            };
            assert_near(&[moved[at].into(), new_sums[at]], &due, 1e-7);
        }
    }

    let quantizer = Quantizer {
        codewords: moved,
        ..quantizer
    };
    let departure = steps([1.0, -1.0, 5.0], [1.0, 0.0, 0.0]);
    let (back, _) = done(device().update(quantizer.parts(), &departure, (&new_sums, &batch)));
    assert_eq!(widened(&back), old);
}

#[test]
fn training_takes_the_rounds_of_k_means_and_restarts_empty_codewords() {
    const POINTS: usize = 2100;
    let random = &mut Rng::with_seed(5);
    // A small device takes these in two groups.
    let mut quantizer = Quantizer::new(random, &[2, 1, 12, 3, 9], 12);
    quantizer.codewords[..2].fill(100.0);
    let columns = values(random, 27 * POINTS);
    let restarts = Vec::from_iter((0..2 * 12).map(|_| random.u32(..POINTS as u32)));
    let found = done(device().improve(&columns, quantizer.parts(), &restarts));

    for restarts in restarts.chunks_exact(12) {
        for codebook in 0..quantizer.count() {
            let (range, mut codes) = (quantizer.coordinates(codebook), vec![0; POINTS]);
            let own = &columns[range.start * POINTS..range.end * POINTS];
            Backend::SCALAR.nearest_codewords(own, quantizer.codebook(codebook), &mut codes);
            for (code, &restart) in restarts.iter().enumerate() {
                let mut members = Vec::from_iter((0..POINTS).filter(|&at| codes[at] == code as u8));
                members.extend(members.is_empty().then_some(restart as usize));
                for (at, column) in quantizer
                    .place(codebook, code)
                    .zip(own.chunks_exact(POINTS))
                {
                    let sum: f64 = members.iter().map(|&point| f64::from(column[point])).sum();
                    quantizer.codewords[at] = (sum / members.len() as f64) as f32;
                }
            }
        }
    }
    assert_near(&widened(&found), &widened(&quantizer.codewords), 1e-6);
}
