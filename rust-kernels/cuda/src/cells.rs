//! The sums of the rows that carry each codeword, and the moves of the codewords. A cell is one
//! codeword of one codebook, and is numbered in that order.

use crate::device::{Device, Kernel, Lane};
use crate::encode::{CodebookArguments, Coding};
use crate::fault::Result;
use crate::queue::{Address, Buffer, Queue, THREADS};
use crate::{Codebooks, Residuals};

/// As in cells.cuh.
const ACCUMULATED_ROWS: usize = 16 * THREADS;

pub struct CellSums {
    pub counts: Vec<f64>,
    /// The squared distances of each cell's rows from its codeword.
    pub errors: Vec<f64>,
    /// Laid out as the codewords are.
    pub sums: Vec<f64>,
}

/// A cell's sum becomes `kept` × itself + `gained` × that of a mini-batch. If the weight is
/// positive, its codeword then becomes the sum over the weight.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Step {
    pub kept: f64,
    pub gained: f64,
    pub weight: f64,
}

#[derive(Clone, Copy)]
#[repr(C)]
struct Accumulate {
    coding: Coding,
    counts: Address,
    sums: Address,
    errors: Address,
}

#[derive(Clone, Copy)]
#[repr(C)]
struct UpdateCodewords {
    codebooks: CodebookArguments,
    steps: Address,
    batch_sums: Address,
    sums: Address,
}

#[derive(Clone, Copy)]
#[repr(C)]
struct AverageCodewords {
    coding: Coding,
    counts: Address,
    sums: Address,
    restarts: Address,
}

struct Totals {
    codebooks: usize,
    counts: Buffer<f64>,
    sums: Buffer<f64>,
}

fn zeros(queue: &Queue, length: usize) -> Result<Buffer<f64>> {
    let buffer = queue.scratch(length)?;
    queue.fill(&buffer, 0).map(|()| buffer)
}

impl Totals {
    fn new(queue: &Queue, codebooks: Codebooks) -> Result<Self> {
        Ok(Self {
            codebooks: codebooks.count(),
            counts: zeros(queue, codebooks.count() * codebooks.size())?,
            sums: zeros(queue, codebooks.codewords.len())?,
        })
    }

    fn add(&self, queue: &Queue, coding: Coding, errors: Option<&Buffer<f64>>) -> Result<()> {
        let job = Accumulate {
            coding,
            counts: self.counts.address,
            sums: self.sums.address,
            errors: Address::of(errors),
        };
        let stretches = (coding.rows as usize).div_ceil(ACCUMULATED_ROWS);
        queue.launch(Kernel::AccumulateCells, (stretches, self.codebooks), job)
    }
}

/// Every round runs on the device, and only the last one's codewords come back.
fn improve_together(
    queue: &Queue,
    columns: &[f32],
    codebooks: Codebooks,
    restarts: &[u32],
) -> Result<Vec<f32>> {
    let points = columns.len() / codebooks.dimension();
    assert!(restarts.iter().all(|&point| (point as usize) < points));
    let (uploaded, columns) = (codebooks.upload(queue)?, queue.upload(columns)?);
    let codes = queue.scratch::<u8>(points * codebooks.count())?;
    let coding = Coding {
        codebooks: uploaded.arguments,
        columns: columns.address,
        codes: codes.address,
        rows: points as u32,
    };
    for restarts in restarts.chunks_exact(codebooks.size()) {
        let (restarts, totals) = (queue.upload(restarts)?, Totals::new(queue, codebooks)?);
        coding.encode(queue, codebooks.count())?;
        totals.add(queue, coding, None)?;
        let job = AverageCodewords {
            coding,
            counts: totals.counts.address,
            sums: totals.sums.address,
            restarts: restarts.address,
        };
        queue.launch(Kernel::AverageCodewords, uploaded.value_grid, job)?;
    }
    queue.download(&uploaded.codewords)
}

impl Device {
    /// Adds up the residuals in the cells that their codes name, which are given row after row.
    pub fn accumulate(
        &'static self,
        residuals: Residuals,
        codebooks: Codebooks,
        codes: &[u8],
    ) -> Option<CellSums> {
        let size = codebooks.size();
        assert!(codes.iter().all(|&code| usize::from(code) < size));
        self.run(Lane::Build, |queue| {
            let totals = Totals::new(queue, codebooks)?;
            let errors = zeros(queue, codebooks.count() * size)?;
            residuals.each_tile(queue, codebooks, Some(codes), |coding, _| {
                totals.add(queue, coding, Some(&errors))
            })?;
            Ok(CellSums {
                counts: queue.download(&totals.counts)?,
                errors: queue.download(&errors)?,
                sums: queue.download(&totals.sums)?,
            })
        })
    }

    /// Takes a step in every cell. Gives the new codewords, and the new sums.
    pub fn update(
        &'static self,
        codebooks: Codebooks,
        steps: &[Step],
        (sums, batch_sums): (&[f64], &[f64]),
    ) -> Option<(Vec<f32>, Vec<f64>)> {
        assert_eq!(steps.len(), codebooks.count() * codebooks.size());
        assert!(sums.len() == codebooks.codewords.len() && batch_sums.len() == sums.len());
        self.run(Lane::Build, |queue| {
            let (uploaded, steps) = (codebooks.upload(queue)?, queue.upload(steps)?);
            let (sums, batch_sums) = (queue.upload(sums)?, queue.upload(batch_sums)?);
            let job = UpdateCodewords {
                codebooks: uploaded.arguments,
                steps: steps.address,
                batch_sums: batch_sums.address,
                sums: sums.address,
            };
            queue.launch(Kernel::UpdateCodewords, uploaded.value_grid, job)?;
            Ok((queue.download(&uploaded.codewords)?, queue.download(&sums)?))
        })
    }

    /// Rounds of k-means in every codebook, over points that are given as one run of values for
    /// each coordinate. For each round and each code, `restarts` has the point at which that
    /// codeword starts again if it is left without any. Gives the new codewords.
    pub fn improve(
        &'static self,
        columns: &[f32],
        codebooks: Codebooks,
        restarts: &[u32],
    ) -> Option<Vec<f32>> {
        let (points, size) = (columns.len() / codebooks.dimension(), codebooks.size());
        let (mut improved, mut rest) = (Vec::new(), codebooks.bounds);
        // Codebooks share nothing, so as many go at once as fit.
        while let [start, ends @ ..] = rest {
            let room = start + self.work_bytes / (5 * points + 20 * size);
            let Some(together) = ends.get(..ends.partition_point(|&end| end <= room).max(1)) else {
                break;
            };
            let end = together[together.len() - 1];
            let own = Codebooks {
                bounds: &Vec::from_iter(rest[..=together.len()].iter().map(|at| at - start)),
                codewords: &codebooks.codewords[start * size..end * size],
            };
            let columns = &columns[start * points..end * points];
            improved.extend(self.run(Lane::Build, |queue| {
                improve_together(queue, columns, own, restarts)
            })?);
            rest = &rest[together.len()..];
        }
        Some(improved)
    }
}
