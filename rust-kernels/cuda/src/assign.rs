//! Each row's nearest centroid.

use crate::device::{Device, Kernel, Lane};
use crate::queue::{expect_in_range, Address, Buffer};
use nearlist_simd::key_id;

/// As in assign.cuh.
const TILE: usize = 64;

#[derive(Clone, Copy)]
#[repr(C)]
struct NearestCentroids {
    rows: Address,
    centroids: Address,
    squared_norms: Address,
    nearest: Address,
    row_count: u32,
    centroid_count: u32,
    dimension: u32,
}

pub struct ResidentCentroids {
    device: &'static Device,
    pub(crate) values: Buffer<f32>,
    squared_norms: Buffer<f32>,
    pub(crate) count: usize,
    pub(crate) dimension: usize,
}

impl ResidentCentroids {
    /// Takes row-major centroids, and the squared norm of each.
    pub fn new(device: &'static Device, values: &[f32], squared_norms: &[f32]) -> Option<Self> {
        let count = squared_norms.len();
        assert!(count > 0 && values.len().is_multiple_of(count));
        device.run(Lane::Build, |queue| {
            let resident = Self {
                device,
                values: queue.resident(values.len())?,
                squared_norms: queue.resident(count)?,
                count,
                dimension: values.len() / count,
            };
            queue.write(&resident.values, values)?;
            queue.write(&resident.squared_norms, squared_norms)?;
            Ok(resident)
        })
    }

    /// The nearest centroid of each row. Ties go to the earlier.
    pub fn nearest(&self, rows: &[&[f32]]) -> Option<Vec<u32>> {
        assert!(rows.iter().all(|row| row.len() == self.dimension));
        self.device.run(Lane::Build, |queue| {
            let mut assigned = Vec::with_capacity(rows.len());
            for rows in rows.chunks(queue.tile(4 * self.dimension + 8)) {
                let values = queue.upload(&rows.concat())?;
                let nearest = queue.scratch::<u64>(rows.len())?;
                queue.fill(&nearest, 0xff)?;
                queue.launch(
                    Kernel::NearestCentroids,
                    (rows.len().div_ceil(TILE), self.count.div_ceil(TILE)),
                    NearestCentroids {
                        rows: values.address,
                        centroids: self.values.address,
                        squared_norms: self.squared_norms.address,
                        nearest: nearest.address,
                        row_count: rows.len() as u32,
                        centroid_count: self.count as u32,
                        dimension: self.dimension as u32,
                    },
                )?;
                assigned.extend(queue.download(&nearest)?.into_iter().map(key_id));
            }
            expect_in_range(assigned.iter().all(|&at| (at as usize) < self.count))?;
            Ok(assigned)
        })
    }
}
