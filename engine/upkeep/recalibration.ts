// Calibrates the index in service on the user's own queries.
import { kernels } from '../../rust-kernels/index.js';
import { withControl } from '../control.js';
import { EVERY_ROW } from '../input/filter.js';
import { calibrationFrom } from '../search/calibration.js';
import { indexCosts } from '../search/costs.js';
import { offerSelected } from '../search/from-disk.js';
import { Selected } from '../store/selections.js';
import type { Store } from '../store/store.js';
import type { Job } from './job.js';

/** Keeps the queries for later builds too, which is all that it does if there is no index yet. */
export async function recalibrate(store: Store, job: Job, queries: Float32Array): Promise<void> {
  const { table, settings, indexRecords: records } = store;
  if (!store.index)
    return job.exclusive(() => store.rows.commit({}, [records.sampleQueriesChange(queries)]));

  const selected = new Selected(await table.select(EVERY_ROW.bytes));
  const truth = new (kernels().ExactSearch)(
    table,
    queries,
    kernels().CALIBRATION_NEIGHBOURS,
    selected.rows,
  );
  await offerSelected(store, truth, selected, job.signal, (share) =>
    job.report('calibrate', Math.floor(80 * share), 100),
  );
  await job.exclusive(async () => {
    const { summary } = store.index as NonNullable<Store['index']>;
    const measured = await withControl(job.signal, (control) => table.calibrate(truth, control));
    const calibration = calibrationFrom(
      measured,
      selected.count,
      indexCosts(settings, summary),
      settings.index.rerank !== 'none',
    );
    await store.rows.commit({}, [
      records.sampleQueriesChange(queries),
      records.calibrationChange(store.rows.head.generation, calibration),
    ]);
    await store.follow(Promise.resolve({ ...store.counts }), { summary, calibration });
  });
  job.report('calibrate', 100, 100);
}
