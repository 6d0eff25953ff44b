// One copy of a collection: its records in LevelDB and its table in native memory, kept in step.
// Compaction fills a second store and switches to it. Changes come one at a time, from a WriteQueue.
import {
  type Counts,
  kernels,
  type Prepared,
  type Table,
  type Workers,
} from '../../rust-kernels/index.js';
import { emptyHead, type Head } from '../../storage/head.js';
import { type IndexParts, IndexRecords } from '../../storage/index-records.js';
import type { Change, Records } from '../../storage/records.js';
import { RowRecords } from '../../storage/row-records.js';
import { overLimit } from '../errors.js';
import type { Batch } from '../input/batch.js';
import type { QuerySample } from '../input/optimize-request.js';
import type { CollectionSettings } from '../input/settings.js';
import { LIMITS } from '../limits.js';
import { clock } from '../runtime/clock.js';
import { InFlight } from '../runtime/in-flight.js';
import type { Calibration } from '../search/calibration.js';
import { frameMetadata } from './field-indexes.js';
import type { IndexSummary } from './index-summary.js';
import { load, loadModel } from './loading.js';
import type { MemoryBudget } from './memory-budget.js';
import { PostingLists } from './posting-lists.js';
import { sampleShape, SUMMARY } from './stored-shapes.js';
import { WriteTimes } from './write-times.js';

/** What the collections of one database share. */
export interface Resources {
  records: Records;
  workers: Workers;
  simd: string;
  budget: MemoryBudget | undefined;
}

export interface Index {
  summary: IndexSummary;
  calibration: Calibration;
  generation: number;
}

/** All of an index but its lists. */
export type IndexCopy = IndexParts & { summary: IndexSummary };

/** A collection with no index keeps its vectors in memory up to this size. */
const UNINDEXED_BYTES = 32 << 20;
/** Every search reads the strays, which from disk is only bearable for so many. */
const STRAYS_ON_DISK = 8192;
/** Online PQ's state is as large as four rows for each codeword, and is stored after this many. */
const UNSAVED_ROWS_PER_CODEWORD = 8;

export const NO_SLOT = 0xffffffff;

const NO_COUNTS: Counts = {
  slots: 0,
  live: 0,
  resident: 0,
  floor: 0,
  entries: 0,
  strays: 0,
  addedStrays: 0,
  overflow: 0,
  idBytes: 0,
  epoch: 0,
};

/** A collection frees buffers on another thread, so the memory may only be free by the next. */
const COLLECTIONS_AWAITED = 2;
const afterCollection = new FinalizationRegistry<[WeakRef<Store>, number]>(([store, left]) => {
  if (left > 1) afterCollection.register({}, [store, left - 1]);
  // A table that has been freed refuses, and has nothing to release.
  void (async () => store.deref()?.table.releaseFreeMemory())().catch(() => undefined);
});

export class Store {
  /** As they are in effect: under a memory budget, rerank rows are on disk. */
  readonly settings: CollectionSettings;
  readonly budget: MemoryBudget | undefined;
  readonly workers: Workers;
  readonly table: Table;
  readonly indexRecords: IndexRecords;
  /** Present if the vectors are sparse. */
  readonly postingLists: PostingLists | undefined;
  /** Present under a window of time. */
  readonly times: WriteTimes | undefined;
  /** The calls that are using this store. */
  readonly users = new InFlight();
  /** Replaced, never changed, whenever the table changes. */
  counts = NO_COUNTS;
  /** The index that the table holds, which a plan must be made for. */
  index: Index | undefined;
  /** Resolves when `counts` and `index` have caught up with the table. */
  settled: Promise<unknown> = Promise.resolve();
  /** While a compaction fills it, it holds rows that have since died, and so keeps no window. */
  isCopy = false;
  /** The rows that online PQ has taken in since its state was stored. */
  #unsavedRows = 0;
  #fault: unknown;

  private constructor(
    { workers, simd, budget }: Resources,
    settings: CollectionSettings,
    readonly rows: RowRecords<IndexSummary>,
  ) {
    const { dimension, metric, index, window } = settings;
    this.settings =
      budget && index.rerank !== 'none'
        ? { ...settings, index: { ...index, rerank: 'disk' } }
        : settings;
    this.budget = budget;
    this.workers = workers;
    this.table = new (kernels().Table)(workers, dimension, metric, simd, budget?.cache);
    this.indexRecords = new IndexRecords(rows.records, rows.space);
    this.postingLists = settings.sparse ? new PostingLists(workers) : undefined;
    this.times = window.ms === null ? undefined : new WriteTimes();
  }

  /** Given an index, the store keeps only codes. */
  static async create(
    resources: Resources,
    settings: CollectionSettings,
    space: number,
    index?: IndexCopy,
  ): Promise<Store> {
    const head = emptyHead<IndexSummary>(
      index?.summary.entryBytes ?? settings.dimension,
      index !== undefined,
    );
    const [rows, records] = [
      new RowRecords(resources.records, space, head),
      new IndexRecords(resources.records, space),
    ];
    if (!index) await rows.commit({});
    else
      await rows.commit({ generation: 1, index: index.summary }, records.partChanges(1, index), [
        records.spareChange(index),
      ]);
    return new Store(resources, settings, rows).#fill(
      (store) => index && loadModel(store, index.summary, index),
    );
  }

  static async open(
    resources: Resources,
    settings: CollectionSettings,
    space: number,
  ): Promise<Store> {
    return new Store(
      resources,
      settings,
      await RowRecords.open(resources.records, space, SUMMARY),
    ).#fill(load);
  }

  async #fill(fill: (store: Store) => Promise<void> | undefined): Promise<Store> {
    try {
      await fill(this);
      return this;
    } catch (error) {
      await this.free();
      throw error;
    }
  }

  /** Whether it has given up its vectors for their codes, or is about to. */
  get isCodesOnly(): boolean {
    return !this.settings.storeVectors && this.index !== undefined;
  }

  get mostStrays(): number {
    return this.settings.index.rerank === 'disk' ? STRAYS_ON_DISK : LIMITS.slots;
  }

  /** How many rows to read from disk at a time. */
  get readRows(): number {
    return Math.min(
      this.rows.head.metadataRows > 0 ? 1024 : 4096,
      Math.ceil((1 << 20) / Math.max(this.settings.dimension, this.postingLists?.widestRow ?? 0)),
    );
  }

  sample(): Promise<QuerySample | undefined> {
    return this.indexRecords.sample(sampleShape(this.settings.dimension));
  }

  /** After reading much: now, and again once the buffers that were read into have been collected. */
  async releaseFreeMemory(): Promise<void> {
    afterCollection.register({}, [new WeakRef(this), COLLECTIONS_AWAITED]);
    await this.table.releaseFreeMemory();
  }

  /**
   * Makes the table follow a change that is already stored. If that fails the two are out of step,
   * and the store takes no more writes.
   */
  async follow(change: Promise<Counts>, index = this.index): Promise<void> {
    const followed = change.then((counts) => {
      [this.counts, this.index, this.rows.floor] = [counts, index, counts.floor];
      const { idBytes, slots, resident } = counts;
      this.budget?.hold(
        this,
        idBytes +
          8 * (this.postingLists?.postings ?? 0) +
          4 * (slots + Math.max(0, resident) * this.settings.dimension),
      );
    });
    this.settled = followed.catch((error: unknown) => (this.#fault = error));
    await followed;
  }

  async limitUnindexedRows(slots: number): Promise<void> {
    const limit = this.postingLists
      ? 0
      : Math.min(UNINDEXED_BYTES, (this.budget?.bytes ?? Infinity) / 4);
    if (slots * this.settings.dimension * 4 > limit && !this.index && this.counts.resident >= 0)
      await this.follow(this.table.dropRows());
  }

  #checkWritable(): void {
    if (this.#fault !== undefined) {
      throw new Error(
        'an earlier write was stored but could not be applied. Close and reopen the database.',
        { cause: this.#fault },
      );
    }
  }

  /** The state of online PQ, to be stored with the next commit. */
  async onlineChanges(): Promise<Change[]> {
    this.#unsavedRows = 0;
    return this.indexRecords.partChanges(this.rows.head.generation, {
      online: await this.table.saveOnline(),
    });
  }

  /** What the next rows change in the index's records and in the head. */
  async #indexChanges(
    { count }: Batch,
    prepared: Prepared,
  ): Promise<[Partial<Head<IndexSummary>>, Change[]]> {
    const { slots, generation, index, indexBytes, entries, chunks } = this.rows.head;
    if (!index) return [{}, []];
    const { codes, remotenessSum } = prepared;
    const changes = this.budget
      ? this.indexRecords.chunkChanges(generation, chunks, codes, index.entryBytes)
      : [this.indexRecords.appendedCodesChange(generation, slots, codes)];
    const update = {
      index: { ...index, addedRemoteness: index.addedRemoteness + remotenessSum },
      indexBytes: indexBytes + codes.length,
      entries: entries + count,
      chunks: chunks + (this.budget ? changes.length : 0),
    };
    if (this.#tallies) this.#unsavedRows += count;
    const saves = this.#unsavedRows >= UNSAVED_ROWS_PER_CODEWORD << this.settings.index.bits;
    return [update, saves ? [...changes, ...(await this.onlineChanges())] : changes];
  }

  get #tallies(): boolean {
    return this.isCodesOnly && this.settings.index.online !== null && !this.isCopy;
  }

  async append(batch: Batch): Promise<void> {
    this.#checkWritable();
    const { table, rows, mostStrays } = this;
    const { slots, pageRows, coded } = rows.head;
    if (slots + batch.count > LIMITS.slots) {
      throw overLimit(
        `a collection holds at most ${LIMITS.slots} rows, with those that optimize() has yet to reclaim.`,
      );
    }
    const placement = {
      openPage: rows.openPage,
      pageRows,
      coded,
      tallied: this.#tallies,
      mostStrays,
    };
    const prepared = await (batch.records
      ? table.prepareRecords(batch.records, placement)
      : table.prepare(batch.sparse ? new Float32Array(batch.count) : batch.vectors, placement));
    const { pages, pageEnds, codes } = prepared;
    const [update, changes] = await this.#indexChanges(batch, prepared);
    const times = batch.times ?? [0, Math.max(0, clock.now())];
    await rows.append({ ...batch, times, pages, pageEnds }, update, changes);
    this.times?.add(slots, times);

    await this.limitUnindexedRows(slots + batch.count);
    const metadata = frameMetadata(
      batch.metadata.flatMap((packed, row) => (packed ? [[slots + row, packed]] : [])),
    );
    const windowRows = this.isCopy ? null : this.settings.window.rows;
    const index = this.index && update.index ? { ...this.index, summary: update.index } : undefined;
    const publish = (): Promise<Counts> =>
      table.publish(batch.ids, pages, codes, metadata, windowRows);
    const listed = batch.sparse && this.postingLists?.append(batch.sparse);
    await this.follow(listed ? listed.then(publish) : publish(), index);
  }

  async remove(slots: Uint32Array): Promise<void> {
    this.#checkWritable();
    if (slots.length === 0) return;
    await this.rows.remove(slots);
    await this.follow(this.table.remove(slots));
  }

  /** Takes out the rows whose time is up. It writes nothing: the next opening would find the same. */
  async expire(): Promise<void> {
    if (!this.times || this.#fault !== undefined) return;
    const floor =
      this.times.firstAfter(clock.now() - (this.settings.window.ms ?? 0)) ?? this.counts.slots;
    if (floor > this.counts.floor) await this.follow(this.table.expire(floor));
  }

  free(): Promise<void> {
    this.budget?.hold(this, 0);
    this.postingLists?.native.free();
    return this.table.free();
  }

  /** Stores what need not have been, and frees the memory. */
  async close(): Promise<void> {
    // Only the pull of a few rows on the codewords is lost if this fails.
    if (this.#unsavedRows > 0)
      await this.onlineChanges()
        .then((changes) => this.rows.commit({}, changes))
        .catch(() => undefined);
    await this.free();
  }

  /** Frees the memory and deletes the records, once the last user has left. */
  async destroy(): Promise<void> {
    await this.users.drained();
    await this.free();
    await this.rows.purge();
  }
}
