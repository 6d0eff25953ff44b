// Builds a store's index from its vectors alone.
import type { QuerySample } from '../input/optimize-request.js';
import { unlessAborted } from '../runtime/abortable.js';
import { withControl } from '../runtime/control.js';
import type { IndexSummary } from '../store/index-summary.js';
import type { Store } from '../store/store.js';
import { Generation } from './generation.js';
import type { Job } from './job.js';
import { codeDesign, listCount, trainingRows } from './sizing.js';

const LEAST_ROWS = 512;

async function build(generation: Generation, sample: QuerySample | undefined): Promise<void> {
  const { store, job, native, slots, rows } = generation;
  const { settings } = store;
  // Rows may have been deleted since the work was found to be due.
  if (rows < LEAST_ROWS) return;
  const lists = listCount(settings, rows);
  await generation.draw(trainingRows(settings, lists, store.budget), sample);

  const [{ index: options, storeVectors }, design] = [settings, codeDesign(settings)];
  const training = {
    ...options,
    ...design,
    lists,
    storeVectors,
    quantizer: options.quantizer ?? undefined,
    codebooks: options.codebooks ?? undefined,
    online: options.online !== null,
  };
  const { model, ...shape } = await withControl(
    job.signal,
    (control) => unlessAborted(native.train(training, control), job.signal),
    (percent) => job.report('train', percent, 100),
  );
  job.report('train', 100, 100);
  generation.entryBytes = shape.entryBytes;

  const summary: IndexSummary = {
    ...shape,
    ...design,
    learned: [],
    quantizer: options.quantizer ?? (shape.rotated ? 'opq' : 'pq'),
    trainedSlots: slots,
    trainedRows: rows,
    trainedRemoteness: 1,
    settledSlots: slots,
    settledRows: rows,
    addedRemoteness: 0,
    displacement: 0,
    revisedSlots: slots,
    revisedChunks: 0,
    epoch: 0,
  };
  await generation.finish({
    model,
    calibration: await generation.encodeAndCalibrate(summary, sample),
    sample,
    summarize: ({ remotenessSum, laterRemotenessSum }) => ({
      ...summary,
      trainedRemoteness: remotenessSum / rows,
      addedRemoteness: laterRemotenessSum,
    }),
  });
}

/** Calibrates on the sample if there is one, and otherwise on rows of the collection. */
export function train(store: Store, job: Job, sample: QuerySample | undefined): Promise<void> {
  return Generation.make(
    store,
    job,
    async () => undefined,
    (generation) => build(generation, sample),
  );
}
