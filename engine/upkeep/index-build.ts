// Builds a new generation of a store's index from its stored pages, while the old one serves.
import { type Build, kernels, type Selection } from '../../rust-kernels/index.js';
import type { Change } from '../../storage/records.js';
import { withControl } from '../control.js';
import { throwIfAborted } from '../errors.js';
import { EVERY_ROW } from '../input/filter.js';
import type { QuerySample } from '../input/optimize-request.js';
import { type Calibration, calibrationFrom } from '../search/calibration.js';
import { indexCosts } from '../search/costs.js';
import type { IndexSummary } from '../store/index-summary.js';
import type { Store } from '../store/store.js';
import { catchUp, type Job } from './job.js';
import { calibrationQueries } from './learning.js';
import { buildSizes, codeDesign } from './policy.js';

const CHUNK_BATCH_BYTES = 4 << 20;
const LEAST_ROWS = 512;

/** Like Promise.all, but it never leaves one running when another has failed. */
async function both(first: Promise<void>, second: Promise<void> | undefined): Promise<void> {
  await Promise.allSettled([first, second]);
  await Promise.all([first, second]);
}

class IndexBuild {
  readonly native: Build;
  readonly #generation: number;
  #encodedSlots = 0;
  #chunks = 0;
  #bytes = 0;
  #totals = { distanceSum: 0, strays: 0 };

  constructor(
    readonly store: Store,
    readonly job: Job,
  ) {
    this.native = new (kernels().Build)(store.table);
    this.#generation = store.rows.head.generation + 1;
  }

  async run(selection: Selection, slots: number, sample: QuerySample | undefined): Promise<void> {
    const { store, job, native } = this;
    const { index: options } = store.settings;
    const sizes = buildSizes(store.settings, selection.count);
    await native.choose(selection, sizes.trainingRows, sample ? 0 : sizes.queries);
    for await (const [pages, reached] of store.rows.pages(0, slots)) {
      throwIfAborted(job.signal);
      await native.sample(pages);
      job.report('sample', reached, slots);
    }

    const design = codeDesign(store.settings);
    const training = {
      ...options,
      ...design,
      lists: sizes.lists,
      quantizer: options.quantizer ?? undefined,
      codebooks: options.codebooks ?? undefined,
    };
    const { model, ...shape } = await withControl(
      job.signal,
      (control) => native.train(training, control),
      (percent) => job.report('train', percent, 100),
    );
    job.report('train', 100, 100);

    const truth = native.startTruth(
      store.table,
      selection,
      sample && calibrationQueries(sample, store.settings.dimension),
    );
    await this.#encode(slots, (pages) => truth.offer(pages));
    const summary: IndexSummary = {
      ...shape,
      ...design,
      learned: [],
      quantizer: options.quantizer ?? (shape.rotated ? 'opq' : 'pq'),
      builtSlots: slots,
      builtRows: selection.count,
      builtStrays: this.#totals.strays,
      builtDistanceSum: this.#totals.distanceSum,
      addedDistanceSum: 0,
    };

    job.report('calibrate', 0, 100);
    const measured = await withControl(job.signal, (control) => native.calibrate(truth, control));
    const calibration = calibrationFrom(
      measured,
      selection.count,
      indexCosts(store.settings, summary),
      options.rerank !== 'none',
    );
    job.report('calibrate', 100, 100);

    await catchUp(store.counts.slots - slots, async () => {
      await this.#encode(store.counts.slots);
      return store.counts.slots - this.#encodedSlots;
    });
    await job.exclusive(() => this.#switchOver(model, summary, calibration, sample));
  }

  /** Encodes and stores the slots up to `end`. `alongside` is given the same pages. */
  async #encode(end: number, alongside?: (pages: Buffer) => Promise<void>): Promise<void> {
    const { store, job, native } = this;
    for await (const [pages, reached] of store.rows.pages(this.#encodedSlots, end)) {
      throwIfAborted(job.signal);
      await both(native.encode(pages, end), alongside?.(pages));
      if (alongside) job.report('encode', reached, end);
    }
    this.#encodedSlots = end;

    for (;;) {
      throwIfAborted(job.signal);
      const { bytes, lists, ends, ...totals } = await native.takeChunks(CHUNK_BATCH_BYTES);
      this.#totals = totals;
      if (lists.length === 0) return;
      const chunk = (list: number, at: number): Change =>
        store.indexRecords.chunkChange(
          this.#generation,
          list,
          this.#chunks++,
          bytes.subarray(ends[at - 1] ?? 0, ends[at]),
        );
      await store.rows.records.write(lists.map(chunk));
      this.#bytes += bytes.length;
    }
  }

  async #switchOver(
    model: Buffer,
    built: IndexSummary,
    calibration: Calibration,
    sample: QuerySample | undefined,
  ): Promise<void> {
    const { store } = this;
    const { indexRecords: records } = store;
    await this.#encode(store.counts.slots);
    const summary = {
      ...built,
      addedDistanceSum: this.#totals.distanceSum - built.builtDistanceSum,
    };
    await store.rows.commit(
      { generation: this.#generation, index: summary, indexBytes: this.#bytes + model.length },
      [
        records.modelChange(this.#generation, model),
        records.calibrationChange(this.#generation, calibration),
        ...(sample ? [records.sampleChange(sample)] : []),
      ],
    );
    await store.follow(this.native.install(), { summary, calibration });
  }
}

/** Calibrates on the sample if there is one, and otherwise on rows of the collection. */
export async function buildIndex(
  store: Store,
  job: Job,
  sample: QuerySample | undefined,
): Promise<void> {
  await store.indexRecords.purgeAllBut(store.rows.head.generation);
  const [selection, slots] = await job.exclusive(
    async () => [await store.table.select(EVERY_ROW.bytes), store.counts.slots] as const,
  );
  const build = new IndexBuild(store, job);
  try {
    // Rows may have been deleted since the build was found to be due.
    if (selection.count >= LEAST_ROWS) await build.run(selection, slots, sample);
  } finally {
    selection.free();
    await build.native.free();
  }
  await store.indexRecords.purgeAllBut(store.rows.head.generation);
  await store.releaseFreeMemory();
}
