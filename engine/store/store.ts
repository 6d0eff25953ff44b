// One copy of a collection: its records in LevelDB and its table in native memory, kept in step.
// Compaction fills a second store and switches to it. Changes come one at a time, from a WriteQueue.
import { type Counts, kernels, type Table, type Workers } from '../../rust-kernels/index.js';
import { emptyHead } from '../../storage/head.js';
import { IndexRecords } from '../../storage/index-records.js';
import { unpack } from '../../storage/packing.js';
import type { Change, Records } from '../../storage/records.js';
import { RowRecords } from '../../storage/row-records.js';
import { corrupt } from '../../storage/storage-error.js';
import { overLimit } from '../errors.js';
import { InFlight } from '../in-flight.js';
import type { Batch } from '../input/batch.js';
import { decodeIds } from '../input/ids.js';
import type { CollectionSettings } from '../input/settings.js';
import { LIMITS } from '../limits.js';
import type { Calibration } from '../search/calibration.js';
import type { Metadata, StoredRow } from '../types.js';
import { frameMetadata } from './field-indexes.js';
import type { IndexSummary } from './index-summary.js';

/** What the collections of one database share. */
export interface Resources {
  records: Records;
  workers: Workers;
  simd: string;
}

/** A collection with no index keeps its vectors in memory up to this size. */
const UNINDEXED_BYTES = 32 << 20;
const NOTHING = Buffer.alloc(0);

export const NO_SLOT = 0xffffffff;

const afterCollection = new FinalizationRegistry<WeakRef<Store>>((store) => {
  // A table that has been freed refuses, and has nothing to release.
  void (async () => store.deref()?.table.releaseFreeMemory())().catch(() => undefined);
});

export class Store {
  readonly table: Table;
  readonly indexRecords: IndexRecords;
  /** The calls that are using this store. */
  readonly users = new InFlight();
  /** Replaced, never changed, whenever the table changes. */
  counts: Counts = { slots: 0, live: 0, resident: 0, entries: 0, strays: 0, epoch: 0 };
  /** The index that the table holds, which a plan must be made for. */
  index: { summary: IndexSummary; calibration: Calibration } | undefined;
  /** Resolves when `counts` and `index` have caught up with the table. */
  settled: Promise<unknown> = Promise.resolve();
  /** Hears of every removal, for a compaction that is under way. */
  onRemove: ((slots: Uint32Array) => void) | undefined;
  #fault: unknown;

  private constructor(
    resources: Resources,
    readonly settings: CollectionSettings,
    readonly rows: RowRecords<IndexSummary>,
  ) {
    this.table = new (kernels().Table)(
      resources.workers,
      settings.dimension,
      settings.metric,
      resources.simd,
    );
    this.indexRecords = new IndexRecords(rows.records, rows.space);
  }

  static async create(
    resources: Resources,
    settings: CollectionSettings,
    space: number,
  ): Promise<Store> {
    const rows = new RowRecords<IndexSummary>(
      resources.records,
      space,
      emptyHead(settings.dimension),
    );
    await rows.commit({});
    return new Store(resources, settings, rows);
  }

  static async open(
    resources: Resources,
    settings: CollectionSettings,
    space: number,
  ): Promise<Store> {
    const store = new Store(resources, settings, await RowRecords.open(resources.records, space));
    try {
      await store.#load();
      return store;
    } catch (error) {
      await store.table.free();
      throw error;
    }
  }

  async #load(): Promise<void> {
    const { table, rows } = this;
    const { slots, generation, index: summary } = rows.head;
    this.counts = await table.reserve(slots);
    for await (const ids of rows.ids())
      this.counts = await table.publish(ids, NOTHING, NOTHING, NOTHING);
    if (this.counts.slots !== slots) throw corrupt('a record of ids is missing');
    for await (const removed of rows.removals()) this.counts = await table.remove(removed);

    if (summary) {
      const { model, calibration } = await this.indexRecords.load<Calibration>(generation);
      this.counts = await table.loadModel(model, this.settings.index.rerank);
      for await (const codes of this.indexRecords.codes(generation)) {
        this.counts = await table.publish(NOTHING, NOTHING, codes, NOTHING);
      }
      if (this.counts.entries !== slots) throw corrupt('a chunk of an inverted list is missing');
      this.index = { summary, calibration };
    }
    await this.#limitUnindexedRows(slots);
    if (this.counts.resident >= 0) {
      for await (const [pages] of rows.pages(0, slots))
        this.counts = await table.publish(NOTHING, pages, NOTHING, NOTHING);
    }
    if (summary?.learned.length)
      this.counts = await table.loadLearned(await this.indexRecords.learned(generation));
    await this.releaseFreeMemory();
  }

  /** After reading much: now, and again once the buffers that were read into have been collected. */
  async releaseFreeMemory(): Promise<void> {
    afterCollection.register({}, new WeakRef(this));
    await this.table.releaseFreeMemory();
  }

  /**
   * Makes the table follow a change that is already stored. If that fails the two are out of step,
   * and the store takes no more writes.
   */
  async follow(change: Promise<Counts>, index = this.index): Promise<void> {
    const followed = change.then((counts) => {
      this.counts = counts;
      this.index = index;
    });
    this.settled = followed.catch((error: unknown) => (this.#fault = error));
    await followed;
  }

  async #limitUnindexedRows(slots: number): Promise<void> {
    const isTooLarge = slots * this.settings.dimension * 4 > UNINDEXED_BYTES;
    if (isTooLarge && !this.index && this.counts.resident >= 0)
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

  async append(batch: Batch): Promise<void> {
    this.#checkWritable();
    const { slots, pageRows, generation, index, indexBytes } = this.rows.head;
    if (slots + batch.count > LIMITS.slots) {
      throw overLimit(
        `a collection holds at most ${LIMITS.slots} rows, with those that optimize() has yet to reclaim.`,
      );
    }
    const { pages, pageEnds, codes, distanceSum } = await this.table.prepare(
      this.rows.openPage,
      batch.vectors,
      pageRows,
    );
    const codeChanges: Change[] = index
      ? [this.indexRecords.appendedCodesChange(generation, slots, codes)]
      : [];
    const summary = index && { ...index, addedDistanceSum: index.addedDistanceSum + distanceSum };
    const update = { index: summary, indexBytes: indexBytes + codes.length };
    await this.rows.append({ ...batch, pages, pageEnds }, update, codeChanges);

    await this.#limitUnindexedRows(slots + batch.count);
    const metadata = frameMetadata(
      batch.metadata.flatMap((packed, row) => (packed ? [[slots + row, packed]] : [])),
    );
    const followed = this.index && summary ? { ...this.index, summary } : undefined;
    await this.follow(this.table.publish(batch.ids, pages, codes, metadata), followed);
  }

  /** The slots must be live and distinct. */
  async remove(slots: Uint32Array): Promise<void> {
    this.#checkWritable();
    if (slots.length === 0) return;
    await this.rows.remove(slots);
    this.onRemove?.(slots);
    await this.follow(this.table.remove(slots));
  }

  /** Gives how many of the encoded ids there were rows for. */
  async removeIds(ids: Buffer): Promise<number> {
    const found = (await this.table.findSlots(ids)).slice().sort();
    const slots = found.filter((slot, at) => slot !== NO_SLOT && slot !== found[at - 1]);
    await this.remove(slots);
    return slots.length;
  }

  async vectorsOf(slots: Uint32Array): Promise<Float32Array> {
    return this.table.readVectors(await this.rows.pagesOf(slots), slots);
  }

  /** Some rows in the form in which they would be written again. */
  async batchOf(slots: Uint32Array): Promise<Batch> {
    const [ids, vectors, metadata] = await Promise.all([
      this.table.findIds(slots),
      this.vectorsOf(slots),
      this.rows.metadataOf(slots),
    ]);
    return { count: slots.length, ids, vectors, metadata };
  }

  /** How many rows to read from disk at a time. */
  get readRows(): number {
    return Math.min(
      this.rows.head.metadataRows > 0 ? 1024 : 4096,
      Math.ceil((1 << 20) / this.settings.dimension),
    );
  }

  async rowsOf(slots: Uint32Array): Promise<StoredRow[]> {
    const { dimension } = this.settings;
    const rows: StoredRow[] = [];
    for (let first = 0; first < slots.length; first += this.readRows) {
      const { ids, vectors, metadata } = await this.batchOf(
        slots.subarray(first, first + this.readRows),
      );
      decodeIds(ids).forEach((id, row) => {
        const vector = vectors.slice(row * dimension, (row + 1) * dimension);
        rows.push({ id, vector, metadata: metadata[row] && unpack<Metadata>(metadata[row]) });
      });
    }
    return rows;
  }

  /** Frees the memory and deletes the records, once the last user has left. */
  async destroy(): Promise<void> {
    await this.users.drained();
    await this.table.free();
    await this.rows.purge();
  }
}
