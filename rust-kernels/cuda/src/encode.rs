//! Product quantization of residuals, with or without norm codebooks.

use crate::device::{Device, Kernel, Lane};
use crate::fault::Result;
use crate::queue::{expect_in_range, Address, Buffer, Queue, LANES, THREADS, WARPS};
use crate::ResidentCentroids;

/// A product quantizer. Codebook `m` covers the coordinates `bounds[m]..bounds[m + 1]`. Any that
/// lie past the end of the rows are norm codebooks, of one coordinate each.
#[derive(Clone, Copy)]
pub struct Codebooks<'a> {
    pub bounds: &'a [usize],
    /// Each codebook in turn, one codeword after another.
    pub codewords: &'a [f32],
}

/// Row-major rows, and how what is encoded follows from them.
#[derive(Clone, Copy)]
pub struct Residuals<'a> {
    pub rows: &'a [f32],
    /// The centroids to take off, and the list of each row. Without them, rows are encoded as they are.
    pub lists: Option<(&'a ResidentCentroids, &'a [u32])>,
    /// With norm codebooks, what each centroid is divided by. Each row is divided by its own length.
    pub list_lengths: Option<&'a [f32]>,
}

#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct CodebookArguments {
    bounds: Address,
    codewords: Address,
    count: u32,
    size: u32,
}

#[derive(Clone, Copy)]
#[repr(C)]
struct Rows {
    values: Address,
    centroids: Address,
    lists: Address,
    lengths: Address,
    list_lengths: Address,
    columns: Address,
    count: u32,
    dimension: u32,
}

#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Coding {
    pub codebooks: CodebookArguments,
    pub columns: Address,
    pub codes: Address,
    pub rows: u32,
}

#[derive(Clone, Copy)]
#[repr(C)]
struct EncodeNorms {
    rows: Rows,
    codebooks: CodebookArguments,
    codes: Address,
    direction_codebooks: u32,
    keeps_codes: u32,
}

impl Codebooks<'_> {
    pub(crate) fn count(&self) -> usize {
        self.bounds.len() - 1
    }

    pub(crate) fn dimension(&self) -> usize {
        self.bounds[self.count()]
    }

    pub(crate) fn size(&self) -> usize {
        self.codewords.len() / self.dimension()
    }

    pub(crate) fn upload(&self, queue: &Queue) -> Result<UploadedCodebooks> {
        assert!(self.bounds[0] == 0 && self.bounds.is_sorted_by(|a, b| a < b));
        assert!(self.size() <= THREADS && self.codewords.len() == self.size() * self.dimension());
        let bounds = Vec::from_iter(self.bounds.iter().map(|&bound| bound as u32));
        let (bounds, codewords) = (queue.upload(&bounds)?, queue.upload(self.codewords)?);
        let widths = self.bounds.windows(2).map(|range| range[1] - range[0]);
        Ok(UploadedCodebooks {
            arguments: CodebookArguments {
                bounds: bounds.address,
                codewords: codewords.address,
                count: self.count() as u32,
                size: self.size() as u32,
            },
            value_grid: (
                (widths.max().unwrap_or(0) * self.size()).div_ceil(THREADS),
                self.count(),
            ),
            codewords,
            _bounds: bounds,
        })
    }
}

pub(crate) struct UploadedCodebooks {
    pub arguments: CodebookArguments,
    /// Has a thread for every value of every codeword.
    pub value_grid: (usize, usize),
    pub codewords: Buffer<f32>,
    _bounds: Buffer<u32>,
}

impl Coding {
    /// Finds the codes of the first `codebooks` codebooks.
    pub fn encode(self, queue: &Queue, codebooks: usize) -> Result<()> {
        let grid = ((self.rows as usize).div_ceil(THREADS), codebooks);
        queue.launch(Kernel::NearestCodewords, grid, self)
    }
}

/// Callers hold codes row by row, and kernels codebook by codebook.
fn transposed(codes: &[u8], width: usize) -> impl Iterator<Item = u8> + '_ {
    (0..width).flat_map(move |at| codes[at..].iter().step_by(width).copied())
}

impl Residuals<'_> {
    /// Puts the rows on the device a tile at a time, as columns with their codes, and shows each
    /// tile to `visit`. The codes are found unless they are `given`, row after row.
    pub(crate) fn each_tile(
        &self,
        queue: &Queue,
        codebooks: Codebooks,
        given: Option<&[u8]>,
        mut visit: impl FnMut(Coding, &Buffer<u8>) -> Result<()>,
    ) -> Result<()> {
        let (columns_each, codes_each) = (codebooks.dimension(), codebooks.count());
        let dimension = self.lists.map_or(columns_each, |(all, _)| all.dimension);
        let direction_codebooks = codes_each - (columns_each - dimension);
        assert_eq!(codebooks.bounds[direction_codebooks], dimension);
        assert_eq!(self.list_lengths.is_some(), dimension < columns_each);
        if let Some((centroids, lists)) = self.lists {
            assert!(lists.iter().all(|&list| (list as usize) < centroids.count));
            assert!(self
                .list_lengths
                .is_none_or(|all| all.len() == centroids.count));
        }
        let uploaded = codebooks.upload(queue)?;
        let list_lengths = queue.upload_if(self.list_lengths)?;

        let tile = queue.tile(4 * (dimension + columns_each + 2) + codes_each);
        for (number, values) in self.rows.chunks(tile * dimension).enumerate() {
            let (first, count) = (number * tile, values.len() / dimension);
            let values = queue.upload(values)?;
            let lists = queue.upload_if(self.lists.map(|(_, lists)| &lists[first..][..count]))?;
            let lengths = self.list_lengths.map(|_| queue.scratch::<f32>(count));
            let lengths = lengths.transpose()?;
            let columns = queue.scratch::<f32>(count * columns_each)?;
            let codes = queue.scratch(count * codes_each)?;
            let rows = Rows {
                values: values.address,
                centroids: Address::of(self.lists.map(|(centroids, _)| &centroids.values)),
                lists: Address::of(lists.as_ref()),
                lengths: Address::of(lengths.as_ref()),
                list_lengths: Address::of(list_lengths.as_ref()),
                columns: columns.address,
                count: count as u32,
                dimension: dimension as u32,
            };
            let coding = Coding {
                codebooks: uploaded.arguments,
                columns: columns.address,
                codes: codes.address,
                rows: count as u32,
            };

            if lengths.is_some() {
                queue.launch(Kernel::MeasureLengths, (count.div_ceil(WARPS), 1), rows)?;
            }
            let squares = (count.div_ceil(LANES), dimension.div_ceil(LANES));
            queue.launch(Kernel::TakeResiduals, squares, rows)?;
            match given.map(|all| &all[first * codes_each..][..count * codes_each]) {
                Some(own) => queue.write(&codes, &Vec::from_iter(transposed(own, codes_each)))?,
                None => coding.encode(queue, direction_codebooks)?,
            }
            if lengths.is_some() {
                let job = EncodeNorms {
                    rows,
                    codebooks: uploaded.arguments,
                    codes: codes.address,
                    direction_codebooks: direction_codebooks as u32,
                    keeps_codes: given.is_some().into(),
                };
                queue.launch(Kernel::EncodeNorms, (count.div_ceil(THREADS), 1), job)?;
            }
            visit(coding, &codes)?;
        }
        Ok(())
    }
}

impl Device {
    /// One code for each codebook, row after row.
    pub fn encode(&'static self, residuals: Residuals, codebooks: Codebooks) -> Option<Vec<u8>> {
        self.run(Lane::Build, |queue| {
            let mut all = Vec::new();
            residuals.each_tile(queue, codebooks, None, |coding, codes| {
                all.extend(transposed(&queue.download(codes)?, coding.rows as usize));
                Ok(())
            })?;
            let highest = all.iter().copied().max().unwrap_or(0);
            expect_in_range(usize::from(highest) < codebooks.size())?;
            Ok(all)
        })
    }
}
