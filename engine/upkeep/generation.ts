// The steps that every new generation of an index goes through, whether it is trained or revised.
// The old one serves until the last of them.
import { type Build, kernels, type Sealed } from '../../rust-kernels/index.js';
import { pack } from '../../storage/packing.js';
import { corrupt } from '../../storage/storage-error.js';
import { throwIfAborted } from '../errors.js';
import { EVERY_ROW } from '../input/filter.js';
import type { QuerySample } from '../input/optimize-request.js';
import { withControl } from '../runtime/control.js';
import { type Calibration, calibrationFrom } from '../search/calibration.js';
import { indexCosts } from '../search/costs.js';
import { offerSelected, scanPaged } from '../search/from-disk.js';
import type { IndexSummary } from '../store/index-summary.js';
import { Selected } from '../store/selections.js';
import type { Store } from '../store/store.js';
import { catchUp, type Job } from './job.js';
import { calibrationQueries } from './learning.js';
import { calibrationRows } from './sizing.js';

const CHUNK_BATCH_BYTES = 4 << 20;
/** Codes wait in memory up to this size, so that each list gets few and long chunks. */
const PENDING_BYTES = 256 << 20;
/** Of a memory budget: what a build may take, and of that for waiting codes. */
const BUDGET_SHARES = { build: 1 / 2, pending: 1 / 8 };
/** A smaller generation is left for LevelDB to reclaim in its own time. */
const RECLAIMED_BYTES = 16 << 20;

/** Like Promise.all, but it never leaves one running when another has failed. */
async function both<T>(first: Promise<T>, second: Promise<void> | undefined): Promise<T> {
  await Promise.allSettled([first, second]);
  return (await Promise.all([first, second]))[0];
}

export interface Finish {
  model: Buffer;
  calibration: Calibration;
  learned?: Buffer;
  /** Stored for later generations, if it was calibrated on. */
  sample?: QuerySample;
  summarize: (sealed: Sealed) => IndexSummary;
}

export class Generation {
  readonly native: Build;
  /** The slots when it was begun. `live` holds those that were live. */
  readonly slots: number;
  /** The size of a stored entry, which must be set before any is made. */
  entryBytes = 0;
  readonly #number: number;
  #encodedSlots: number;
  #chunks = 0;
  #bytes = 0;

  private constructor(
    readonly store: Store,
    readonly job: Job,
    readonly live: Selected,
  ) {
    this.#encodedSlots = this.slots = store.counts.slots;
    this.#number = store.rows.head.generation + 1;
    this.native = new (kernels().Build)(store.table, live.rows, this.slots);
  }

  /** `begin` runs while writes are held back, and `build` afterwards with what it gave. */
  static async make<Begun, T>(
    store: Store,
    job: Job,
    begin: (generation: Generation) => Promise<Begun>,
    build: (generation: Generation, begun: Begun) => Promise<T>,
  ): Promise<T> {
    const deleteOthers = (): Promise<void> => {
      const { generation, indexBytes } = store.rows.head;
      return store.indexRecords.deleteAllBut(generation, indexBytes >= RECLAIMED_BYTES);
    };
    await deleteOthers();
    let made: Generation | undefined;
    let result: T;
    try {
      const [generation, begun] = await job.exclusive(async () => {
        made = new Generation(store, job, new Selected(await store.table.select(EVERY_ROW.bytes)));
        store.budget?.hold(made, BUDGET_SHARES.build * store.budget.bytes);
        return [made, await begin(made)] as const;
      });
      result = await build(generation, begun);
    } finally {
      made?.live.retire();
      await made?.native.free();
      if (made) store.budget?.hold(made, 0);
    }
    await deleteOthers();
    await store.releaseFreeMemory();
    return result;
  }

  /** Reads the rows to train on, and unless there is a `sample` those to calibrate on. */
  async draw(
    trainingRows: number,
    sample: QuerySample | undefined,
    split: number[] = [],
  ): Promise<void> {
    const { store, job, native } = this;
    const chosen = new Selected(
      await native.choose(trainingRows, sample ? 0 : calibrationRows(this.live.count), split),
    );
    const report = (share: number): void => job.report('sample', Math.floor(100 * share), 100);
    await offerSelected(store, chosen, (pages) => native.sample(pages), job.signal, report).finally(
      () => chosen.retire(),
    );
    report(1);
  }

  /** Takes the size of the codes that are waiting, and stores them if that is too much. */
  async limitPending(bytes: number): Promise<void> {
    const budgeted = BUDGET_SHARES.pending * (this.store.budget?.bytes ?? Infinity);
    if (bytes >= Math.min(PENDING_BYTES, Math.max(CHUNK_BATCH_BYTES, budgeted)))
      await this.#storeChunks();
  }

  async #storeChunks(): Promise<void> {
    const { store, job, native } = this;
    for (let runs; (runs = await native.takeChunks(CHUNK_BATCH_BYTES)).length > 0;) {
      throwIfAborted(job.signal);
      const chunks = store.indexRecords.chunkChanges(
        this.#number,
        this.#chunks,
        runs,
        this.entryBytes,
      );
      await store.rows.records.write(chunks);
      this.#chunks += chunks.length;
      this.#bytes += runs.length;
    }
  }

  /** Encodes and stores the slots from `first` up to `end`. `alongside` is given the same pages. */
  async #encode(
    first: number,
    end: number,
    alongside?: (pages: Buffer) => Promise<void>,
  ): Promise<void> {
    const { store, job, native } = this;
    for await (const [pages, reached] of store.rows.pages(first, end)) {
      throwIfAborted(job.signal);
      const encoded = store.rows.head.coded
        ? native.keepRecords(pages, first, end)
        : native.encode(pages, first, end, store.mostStrays);
      await this.limitPending(await both(encoded, alongside?.(pages)));
      if (alongside) job.report('encode', reached, end);
    }
    await this.#storeChunks();
  }

  /** Reads every page once, to encode the rows that need it and to find the exact neighbours of the queries. */
  async encodeAndCalibrate(
    summary: IndexSummary,
    sample: QuerySample | undefined,
  ): Promise<Calibration> {
    const { store, job, native, live } = this;
    const { dimension, index } = store.settings;
    const truth = native.startTruth(
      store.table,
      live.rows,
      sample && calibrationQueries(sample, dimension),
    );
    await this.#encode(0, this.slots, (pages) => truth.offer(pages));
    job.report('calibrate', 0, 100);
    const measured = await withControl(job.signal, async (control) => {
      await native.startCalibration(truth, index.rerank === 'none', control);
      return scanPaged(store, this.#number, (runs) => native.calibrate(runs, control), job.signal);
    });
    if (!measured) throw new Error('calibration ended without a result');
    job.report('calibrate', 100, 100);
    return calibrationFrom(
      measured,
      live.count,
      indexCosts(store.settings, summary),
      index.rerank !== 'none',
    );
  }

  async #takeInWrites(): Promise<number> {
    const first = this.#encodedSlots;
    await this.#encode(first, (this.#encodedSlots = this.store.counts.slots));
    return this.store.counts.slots - this.#encodedSlots;
  }

  /** Catches up with the writes made meanwhile, and takes over in one batch. */
  async finish({ model, calibration, learned, sample, summarize }: Finish): Promise<void> {
    const { store, job, native } = this;
    const { indexRecords: records } = store;
    await this.#storeChunks();
    await catchUp(store.counts.slots - this.slots, () => this.#takeInWrites());
    await job.exclusive(async () => {
      await this.#takeInWrites();
      const sealed = await native.seal();
      const { entries, online } = sealed;
      if (entries !== this.live.count + store.counts.slots - this.slots)
        throw corrupt('a chunk of an inverted list is missing');
      const [generation, chunks] = [this.#number, this.#chunks];
      const summary = { ...summarize(sealed), revisedSlots: this.slots, revisedChunks: chunks };
      const parts = {
        model,
        calibration: pack(calibration),
        learned: learned ?? Buffer.alloc(0),
        online,
      };
      await store.rows.commit(
        {
          generation,
          index: summary,
          entries,
          chunks,
          indexBytes: this.#bytes + model.length + online.length,
        },
        records.partChanges(generation, parts),
        sample ? [records.sampleChange(sample)] : [],
      );
      await store.follow(native.install(), { summary, calibration, generation });
    });
  }
}
