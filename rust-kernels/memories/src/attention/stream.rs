//! Revises the answers of the last few steps with the units that a new step loads (RetroAttention,
//! Choi et al., 2025). A query does not change, so a revision is exact over the rows that it has met.

use super::read::Work;
use super::reading::Reading;
use super::selection::{Request, Tail};
use super::sequence::Sequence;

#[derive(Default)]
pub struct Stream {
    /// The step of each reading that is retained, and its position in that step.
    origins: Vec<(u32, u32)>,
    readings: Vec<Reading>,
    steps: u32,
    epoch: u64,
}

impl Stream {
    fn retain(&mut self, is_kept: impl Fn(u32, &Reading) -> bool) {
        let all = self.origins.drain(..).zip(self.readings.drain(..));
        (self.origins, self.readings) = all
            .filter(|((step, _), reading)| is_kept(*step, reading))
            .unzip();
    }

    /// Takes the readings of the next step, and gives the earlier ones that they revise. `window`
    /// counts the steps that are retained, the new one included.
    pub fn advance(
        &mut self,
        sequence: &Sequence,
        request: &Request,
        window: u32,
        new: &[Reading],
        work: &mut Work,
    ) -> Vec<((u32, u32), Reading)> {
        let (step, is_current) = (self.steps, self.epoch == sequence.epoch);
        // The tables of the tail describe one middle at a time, so a step that extends them starts afresh.
        let has_tables = |old: &Reading| {
            request.tail == Tail::Drop || new.iter().all(|new| new.middle == old.middle)
        };
        self.retain(|own, old| is_current && step - own < window && has_tables(old));

        let mut loaded: Vec<u32> = new
            .iter()
            .flat_map(|reading| &reading.units)
            .copied()
            .collect();
        loaded.sort_unstable();
        loaded.dedup();
        let (mut visits, mut revised) = (Vec::new(), Vec::new());
        for (reading, at) in self.readings.iter_mut().zip(0..) {
            let (known, before) = (reading.units.len(), visits.len());
            for &unit in &loaded {
                let mut pieces = sequence
                    .pieces_of(request, unit, &reading.middle)
                    .peekable();
                if reading.units[..known].binary_search(&unit).is_err() && pieces.peek().is_some() {
                    visits.extend(pieces.map(|piece| (piece, at)));
                    reading.units.push(unit);
                }
            }
            reading.units.sort_unstable();
            revised.extend((visits.len() > before).then_some(at as usize));
        }
        // The new step has loaded these rows, so only their products are more work.
        let mut again = Work::default();
        sequence.visit(request, &mut self.readings, visits, true, &mut again);
        work.products += again.products;
        sequence.conclude(request, &mut self.readings);
        let revisions = revised
            .iter()
            .map(|&at| (self.origins[at], self.readings[at].clone()))
            .collect();

        self.origins
            .extend((0..new.len() as u32).map(|at| (step, at)));
        self.readings.extend_from_slice(new);
        (self.steps, self.epoch) = (step + 1, sequence.epoch);
        revisions
    }
}
