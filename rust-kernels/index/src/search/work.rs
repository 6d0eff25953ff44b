use std::time::{Duration, Instant};

/// What searches did, summed over their queries.
#[derive(Default)]
pub struct Work {
    pub lists: usize,
    pub rows: usize,
    pub candidates: usize,
    /// The queries whose lists were scanned on a device.
    pub device_queries: usize,
    pub filter_time: Duration,
    pub route_time: Duration,
    pub scan_time: Duration,
    pub rerank_time: Duration,
    last_lap: Option<Instant>,
}

impl Work {
    /// A record that also times the stages.
    pub fn timed() -> Self {
        Self {
            last_lap: Some(Instant::now()),
            ..Self::default()
        }
    }

    pub(super) fn lap(&mut self, stage: impl FnOnce(&mut Self) -> &mut Duration) {
        if let Some(last) = self.last_lap {
            let now = Instant::now();
            *stage(self) += now - last;
            self.last_lap = Some(now);
        }
    }
}
