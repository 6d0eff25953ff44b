// The steps that every new generation of an index goes through, whether it is trained or revised.
// The old one serves until the last of them.
import { type Build, kernels, type Sealed, type Selection } from '../../rust-kernels/index.js';
import { pack } from '../../storage/packing.js';
import { corrupt } from '../../storage/storage-error.js';
import { throwIfAborted } from '../errors.js';
import type { QuerySample } from '../input/optimize-request.js';
import { withControl } from '../runtime/control.js';
import { calibrationFrom } from '../search/calibration.js';
import { indexCosts } from '../search/costs.js';
import type { Calibration, IndexSummary } from '../store/index-summary.js';
import { budgetedBytes } from '../store/sealing-policy.js';
import type { Store } from '../store/store.js';
import { catchUp, type Job } from './job.js';
import { calibrationQueries } from './learning.js';
import { calibrationRows } from './sizing.js';

const CHUNK_BATCH_BYTES = 4 << 20;
/** Codes wait in memory up to this size, so that each list gets few and long chunks. */
const PENDING_BYTES = 256 << 20;
/** Rows are encoded about this many values at a time. */
const ENCODED_VALUES = 2 << 20;
/** A smaller generation is left for LevelDB to reclaim in its own time. */
const RECLAIMED_BYTES = 16 << 20;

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
  /** The slots when it was begun, and how many of them were live. */
  readonly slots: number;
  readonly rows: number;
  /** The size of a stored entry, which must be set before any is made. */
  entryBytes = 0;
  readonly #number: number;
  #encodedSlots: number;
  #chunks = 0;
  #bytes = 0;

  private constructor(
    readonly store: Store,
    readonly job: Job,
    live: Selection,
  ) {
    this.rows = live.count;
    this.#encodedSlots = this.slots = store.counts.slots;
    this.#number = store.rows.head.generation + 1;
    this.native = new (kernels().Build)(store.table, live, this.slots);
    live.free();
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
        made = new Generation(store, job, await store.filters.select());
        return [made, await begin(made)] as const;
      });
      result = await build(generation, begun);
    } finally {
      await made?.native.free();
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
    const { job, native } = this;
    job.report('sample', 0, 100);
    const queries = sample ? 0 : calibrationRows(this.rows);
    await withControl(job.signal, (control) =>
      native.sample(trainingRows, queries, split, control),
    );
    job.report('sample', 100, 100);
  }

  /** Takes the size of the codes that are waiting, and stores them if that is too much. */
  async limitPending(bytes: number): Promise<void> {
    const { budget, sealer } = this.store;
    if (bytes < Math.min(PENDING_BYTES, budgetedBytes(budget))) return;
    await this.#storeChunks();
    if (budget !== undefined) await sealer.spill((file) => this.native.spillLists(file));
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

  /** Encodes and stores the slots from `first` up to `end`. */
  async #encode(first: number, end: number, reports = false): Promise<void> {
    const { store, job, native } = this;
    const step = Math.ceil(ENCODED_VALUES / store.settings.dimension);
    for (let slot = first; slot < end; slot += step) {
      throwIfAborted(job.signal);
      const reached = Math.min(end, slot + step);
      await this.limitPending(await native.encode(slot, reached));
      if (reports) job.report('encode', reached, end);
    }
    await this.#storeChunks();
  }

  /** Encodes the rows that need it, and measures what recall the lists then give. */
  async encodeAndCalibrate(
    summary: IndexSummary,
    sample: QuerySample | undefined,
  ): Promise<Calibration> {
    const { store, job, native } = this;
    const { dimension, index } = store.settings;
    await this.#encode(0, this.slots, true);
    const queries = sample && calibrationQueries(sample, dimension);
    job.report('calibrate', 0, 100);
    const measured = await withControl(job.signal, (control) =>
      native.calibrate(queries, index.rerank, control),
    );
    job.report('calibrate', 100, 100);
    return calibrationFrom(
      measured,
      this.rows,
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
      if (entries !== this.rows + store.counts.slots - this.slots)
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
      await store.follow(native.install(store.settings.index.rerank), {
        summary,
        calibration,
        generation,
      });
    });
    await store.startCompactRows();
  }
}
