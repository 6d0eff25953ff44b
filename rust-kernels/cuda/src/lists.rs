//! A copy of the inverted lists on the device, in the pages that scan.cuh describes.

use crate::device::{Device, Kernel, Lane};
use crate::fault::Result;
use crate::queue::{Address, Buffer, Queue, LANES, WARPS};
use nearlist_simd::Blocks;

/// The rows of one list, which may lie in several parts.
pub trait ListRows {
    fn rows(&self) -> usize;

    /// The part that holds a row, and the row's position there.
    fn find(&self, row: usize) -> (&Blocks, usize);
}

impl ListRows for Blocks {
    fn rows(&self) -> usize {
        self.len()
    }

    fn find(&self, row: usize) -> (&Blocks, usize) {
        (self, row)
    }
}

/// The shape of every row.
#[derive(Clone, Copy)]
pub(crate) struct Layout {
    pub codebooks: usize,
    pub bits: usize,
    pub has_factors: bool,
}

impl Layout {
    /// A code of over 4 bits has a byte to itself.
    pub fn codes_per_word(self) -> usize {
        if self.bits == 4 {
            8
        } else {
            4
        }
    }

    pub fn code_words(self) -> usize {
        self.codebooks.div_ceil(self.codes_per_word())
    }

    pub fn page_words(self) -> usize {
        (self.code_words() + 2 + usize::from(self.has_factors)) * LANES
    }

    fn write_page(self, list: &impl ListRows, page: usize, out: &mut [u32]) {
        let mut code = vec![0; 4 * self.code_words()];
        let code_bytes = (4 * self.codebooks).div_ceil(self.codes_per_word());
        let (codes, terms) = out.split_at_mut(self.code_words() * LANES);
        terms[..LANES].fill(f32::INFINITY.to_bits());
        for (lane, row) in (page * LANES..list.rows()).take(LANES).enumerate() {
            let (blocks, row) = list.find(row);
            blocks.read_code(row, &mut code[..code_bytes]);
            for (out, word) in codes.chunks_exact_mut(LANES).zip(code.as_chunks().0) {
                out[lane] = u32::from_le_bytes(*word);
            }
            let factor = blocks.factor(row).unwrap_or(1.0);
            let own = [blocks.bias(row).to_bits(), blocks.id(row), factor.to_bits()];
            for (out, term) in terms.chunks_exact_mut(LANES).zip(own) {
                out[lane] = term;
            }
        }
    }
}

/// Where a list lies.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extent {
    pub first_page: usize,
    pub rows: usize,
    /// In pages.
    room: usize,
}

/// The pages to set aside for a list, so that it can grow for a while where it is.
fn room_for(rows: usize) -> usize {
    (rows + rows / 8).div_ceil(LANES)
}

#[derive(Clone, Copy)]
#[repr(C)]
struct PlacePages {
    staged: Address,
    places: Address,
    pages: Address,
    page_count: u32,
    page_words: u32,
}

/// The lists share one allocation. One that outgrows its room moves to the end of it.
pub struct ResidentLists {
    pub(crate) device: &'static Device,
    pub(crate) layout: Layout,
    pub(crate) pages: Buffer<u32>,
    pub(crate) extents: Vec<Extent>,
    used_pages: usize,
    all_pages: usize,
}

impl ResidentLists {
    /// Copies lists whose codes have `codebooks` fields of `bits` bits, from 4 to 8.
    pub fn new(
        device: &'static Device,
        lists: &[impl ListRows],
        (codebooks, bits): (usize, usize),
        has_factors: bool,
    ) -> Option<Self> {
        assert!((4..=8).contains(&bits));
        let layout = Layout {
            codebooks,
            bits,
            has_factors,
        };
        let needed: usize = lists.iter().map(|list| room_for(list.rows())).sum();
        let all_pages = needed + needed / 4 + lists.len();
        let pages = device.run(Lane::Search, |queue| {
            queue.resident(all_pages * layout.page_words())
        })?;
        let empty = Self {
            device,
            layout,
            pages,
            extents: vec![Extent::default(); lists.len()],
            used_pages: 0,
            all_pages,
        };
        empty.caught_up(lists)
    }

    /// Copies the rows that have been appended to the lists since. Gives nothing if there is no
    /// room left for them, in which case a new copy has to be made.
    pub fn caught_up(mut self, lists: &[impl ListRows]) -> Option<Self> {
        assert_eq!(lists.len(), self.extents.len());
        let mut changed = Vec::new();
        for (list, (own, extent)) in lists.iter().zip(&mut self.extents).enumerate() {
            if own.rows() == extent.rows {
                continue;
            }
            let (mut first, end) = (extent.rows / LANES, own.rows().div_ceil(LANES));
            if end > extent.room {
                (first, extent.first_page) = (0, self.used_pages);
                extent.room = room_for(own.rows());
                self.used_pages += extent.room;
            }
            extent.rows = own.rows();
            changed.extend((first..end).map(|page| (list, page)));
        }
        if self.used_pages > self.all_pages {
            return None;
        }
        if !changed.is_empty() {
            self.device
                .run(Lane::Search, |queue| self.place(queue, lists, &changed))?;
        }
        Some(self)
    }

    /// However many lists a write touches, their pages go in one copy, and a kernel deals them out.
    fn place(
        &self,
        queue: &Queue,
        lists: &[impl ListRows],
        changed: &[(usize, usize)],
    ) -> Result<()> {
        let page_words = self.layout.page_words();
        for changed in changed.chunks(queue.tile(4 * page_words + 4)) {
            let (mut staged, mut places) = (vec![0; changed.len() * page_words], Vec::new());
            for (&(list, page), out) in changed.iter().zip(staged.chunks_exact_mut(page_words)) {
                self.layout.write_page(&lists[list], page, out);
                places.push((self.extents[list].first_page + page) as u32);
            }
            let (staged, places) = (queue.upload(&staged)?, queue.upload(&places)?);
            let job = PlacePages {
                staged: staged.address,
                places: places.address,
                pages: self.pages.address,
                page_count: changed.len() as u32,
                page_words: page_words as u32,
            };
            queue.launch(Kernel::PlacePages, (changed.len().div_ceil(WARPS), 1), job)?;
        }
        Ok(())
    }
}
