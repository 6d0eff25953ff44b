//! Sparse vectors.

/// Coordinates that are all different, and their values.
#[derive(Clone, Copy)]
pub struct Sparse<'a> {
    pub indices: &'a [u32],
    pub values: &'a [f32],
}

/// Sparse vectors one after another.
#[derive(Clone, Copy, Default)]
pub struct SparseRows<'a> {
    pub counts: &'a [u32],
    pub indices: &'a [u32],
    pub values: &'a [f32],
}

impl<'a> SparseRows<'a> {
    pub fn each(self) -> impl Iterator<Item = Sparse<'a>> {
        self.counts.iter().scan(0, move |end, &count| {
            let own = *end..*end + count as usize;
            *end = own.end;
            Some(Sparse {
                indices: &self.indices[own.clone()],
                values: &self.values[own],
            })
        })
    }
}
