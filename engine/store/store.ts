// One copy of a collection: its records in LevelDB and its native table, kept in step.
// Compaction fills a second store and switches to it. Changes come one at a time, from a WriteQueue.
import { totalmem } from 'node:os';
import {
  type Counts,
  kernels,
  type Placement,
  type Prepared,
  type StoredRows,
  type Table,
  type TextSettings,
  type Unusual,
  type Workers,
} from '../../rust-kernels/index.js';
import type { Head } from '../../storage/head.js';
import { joinMetadata } from '../../storage/id-record.js';
import { type IndexParts, IndexRecords } from '../../storage/index-records.js';
import type { Change, Records } from '../../storage/records.js';
import type { RowRecords } from '../../storage/row-records.js';
import type { ReplayedRows } from '../../storage/row-replay.js';
import { overLimit } from '../errors.js';
import type { Batch } from '../input/batch.js';
import type { QuerySample } from '../input/optimize-request.js';
import type { CollectionSettings, Configuration } from '../input/settings.js';
import { joinSparse } from '../input/vector-rows.js';
import { LIMITS } from '../limits.js';
import { clock } from '../runtime/clock.js';
import { InFlight } from '../runtime/in-flight.js';
import type { Scheduler } from '../runtime/scheduler.js';
import { mayRunInline } from '../runtime/turns.js';
import type { Effort, ObservedRecall } from '../types.js';
import { Filters } from './filters.js';
import { releaseFreeMemory } from './free-memory.js';
import type { Calibration, IndexSummary } from './index-summary.js';
import type { Scrubber } from './scrubber.js';
import { Sealer } from './sealer.js';
import { budgetedBytes, fileBytes } from './sealing-policy.js';
import { sampleShape } from './stored-shapes.js';

/** What the collections of one database share. */
export interface Resources {
  records: Records;
  workers: Workers;
  simd: string;
  /** In bytes. */
  budget: number | undefined;
  scheduler: Scheduler;
  scrubber: Scrubber;
  /** When live queries may next be checked against exact search, by the monotonic clock. Absent if never. */
  nextCheckAt: number | undefined;
}

/** What the check of live queries has found. It outlasts a store, but is never stored whole. */
export interface Findings {
  observed: ObservedRecall;
  /** Of searches without a filter, and of those with one. Each is absent if the plans do well enough. */
  plain?: Correction;
  filtered?: Correction;
}

export interface Correction {
  effort: Effort;
  unusual?: Unusual;
}

export interface Index {
  summary: IndexSummary;
  calibration: Calibration;
  generation: number;
}

/** All of an index but its lists. */
export type IndexCopy = IndexParts & { summary: IndexSummary };

/** Online PQ's state is as large as four rows for each codeword, and is stored after this many. */
const UNSAVED_ROWS_PER_CODEWORD = 8;

/** A write of so few rows costs less than the trips to another thread. */
const INLINE_ROWS = 16;

/** Vectors of this size get their compact rows at once. More are warmed a step at a time. */
const WARMED_BYTES = { atOnce: 2 << 20, step: 16 << 20 };
/** Files larger than this are not expected to stay in the kernel's cache. */
export const CACHED_BYTES = Math.min(totalmem(), process.constrainedMemory() || Infinity) / 2;

const NO_COUNTS: Counts = {
  slots: 0,
  live: 0,
  floor: 0,
  entries: 0,
  strays: 0,
  looseStrays: 0,
  addedStrays: 0,
  overflow: 0,
  hasLocalTables: false,
  tailSegments: 0,
  tailBytes: 0,
  unsealedEntries: 0,
  revision: 0,
};

function nativeText({ text }: Configuration): TextSettings | undefined {
  return text ? { fields: text.fields, language: text.language ?? undefined } : undefined;
}

export class Store {
  /** As they are in effect: under a memory budget, candidates are reranked on the stored vectors. */
  settings: CollectionSettings;
  readonly budget: number | undefined;
  readonly table: Table;
  readonly indexRecords: IndexRecords;
  readonly sealer: Sealer;
  readonly filters = new Filters(this);
  /** The calls that are using this store. */
  readonly users = new InFlight();
  /** Replaced, never changed, whenever the table changes. */
  counts = { ...NO_COUNTS };
  /** The index that the table holds, which a plan must be made for. */
  index: Index | undefined;
  /** Replaced, never changed. */
  findings: Findings | undefined;
  /** Resolves when `counts` and `index` have caught up with the table. */
  followed: Promise<unknown> = Promise.resolve();
  /** How many records of removals the table has followed. */
  removals: number;
  /** Resolves when every row has its metadata. */
  described: Promise<void> = Promise.resolve();
  onSealingFailure = (error: unknown): void => void error;
  /** While a compaction fills it, it holds rows that have since died, and so keeps no window. */
  isCopy = false;
  /** The rows that online PQ has taken in since its state was stored. */
  #unsavedRows = 0;
  #fault: unknown;
  readonly #unread: (() => Promise<ReplayedRows>)[] = [];
  /** Whether the table has all its compact rows, and whether all its files have been read once. */
  #hasCompactRows = true;
  #hasReadFiles = false;

  /** Its table is empty. See loading.ts. */
  constructor(
    readonly resources: Resources,
    settings: CollectionSettings,
    readonly rows: RowRecords<IndexSummary>,
  ) {
    const { workers, simd, budget } = resources;
    const { dimension, metric, index, sparse } = settings;
    const recordBytes = rows.head.coded ? rows.head.index?.entryBytes : undefined;
    this.settings =
      budget && index.rerank !== 'none'
        ? { ...settings, index: { ...index, rerank: 'disk' } }
        : settings;
    this.budget = budget;
    this.table = new (kernels().Table)(workers, {
      dimension,
      metric,
      simd,
      isSparse: Boolean(sparse),
      recordBytes,
      provisionalBytes: 2 * budgetedBytes(budget),
      text: nativeText(settings),
    });
    this.indexRecords = new IndexRecords(rows.records, rows.space);
    this.removals = rows.head.removals;
    this.sealer = new Sealer(this, NO_COUNTS);
  }

  /** Whether it has given up its vectors for their codes, or is about to. */
  get isCodesOnly(): boolean {
    return !this.settings.storeVectors && this.index !== undefined;
  }

  get hasFiles(): boolean {
    return this.sealer.files.rows.length > 0;
  }

  get #fitsInCache(): boolean {
    return this.budget === undefined && fileBytes(this.sealer.files.rows) <= CACHED_BYTES;
  }

  /** Whether reading it is known not to wait for the disk, and so may be done on the event loop's thread. */
  get isResident(): boolean {
    return !this.hasFiles || (this.#hasReadFiles && this.#fitsInCache);
  }

  /** Whether `warmMore` has nothing left to do. */
  get isWarm(): boolean {
    return this.#hasCompactRows && (this.#hasReadFiles || !this.hasFiles || !this.#fitsInCache);
  }

  /** For a new index. A small collection has all its compact rows after this. */
  async startCompactRows(): Promise<void> {
    const isSmall = 4 * this.settings.dimension * this.counts.slots <= WARMED_BYTES.atOnce;
    this.#hasCompactRows = false;
    this.#hasCompactRows = isSmall && (await this.table.compactMoreRows(WARMED_BYTES.step));
  }

  async warmMore(): Promise<void> {
    const { table, index } = this;
    if (this.#hasCompactRows) this.#hasReadFiles = await table.checkMoreFiles(WARMED_BYTES.step);
    else if (await table.compactMoreRows(WARMED_BYTES.step))
      this.#hasCompactRows ||= index?.generation === this.index?.generation;
  }

  /** Follows settings that are already stored. */
  async configure({ text, metadata }: Configuration): Promise<void> {
    const isSameText = JSON.stringify(text ?? null) === JSON.stringify(this.settings.text ?? null);
    if (!isSameText) await this.table.setText(nativeText({ text }));
    this.settings = { ...this.settings, text, metadata };
  }

  onSealed(): void {
    this.filters.releaseSegments();
    if (this.budget !== undefined) void this.resources.workers.releaseFreeMemory();
  }

  sample(): Promise<QuerySample | undefined> {
    return this.indexRecords.sample(sampleShape(this.settings.dimension));
  }

  /** After reading much. */
  releaseFreeMemory(): Promise<void> {
    return releaseFreeMemory(this.resources.workers);
  }

  /**
   * Makes the table follow a change that is already stored. If that fails the two are out of step,
   * and the store takes no more writes.
   */
  async follow(change: Promise<Counts>, index = this.index): Promise<void> {
    const followed = change.then((counts) => {
      this.counts = counts;
      this.index = index;
      this.rows.floor = counts.floor;
      this.sealer.review(counts);
    });
    this.followed = followed.catch((error: unknown) => (this.#fault = error));
    await followed;
  }

  /** Replayed rows, as the table takes them. */
  nativeRows({ sparse, times, readWhole, ...rest }: ReplayedRows): StoredRows {
    if (readWhole) this.#unread.push(readWhole);
    return {
      ...rest,
      sparse: sparse && joinSparse(sparse),
      times: this.#timesToKeep(times),
      lacksMetadata: readWhole !== undefined,
    };
  }

  /** Reads the metadata that loading has left out, and has the rows sealed as they get theirs. */
  async describe(): Promise<void> {
    for (let read; (read = this.#unread.shift());) {
      this.sealer.review(await this.table.describe(this.nativeRows(await read())));
      await (this.#unread.length > 0 ? this.sealer.keepUp() : this.releaseFreeMemory());
    }
  }

  #timesToKeep(times: number[]): number[] {
    return this.settings.window.ms === null ? [] : times;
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
    const { slots, generation, index, indexBytes, entries } = this.rows.head;
    if (!index) return [{}, []];
    const { codes, copiedRows } = prepared;
    // A row that has kept its code is no sign of drift.
    const remotenessSum = prepared.remotenessSum + copiedRows * index.trainedRemoteness;
    const changes = [this.indexRecords.appendedCodesChange(generation, slots, codes)];
    const update = {
      index: { ...index, addedRemoteness: index.addedRemoteness + remotenessSum },
      indexBytes: indexBytes + codes.length,
      entries: entries + count,
    };
    if (this.#tallies) this.#unsavedRows += count;
    const saves = this.#unsavedRows >= UNSAVED_ROWS_PER_CODEWORD << this.settings.index.bits;
    return [update, saves ? [...changes, ...(await this.onlineChanges())] : changes];
  }

  get #tallies(): boolean {
    return this.isCodesOnly && this.settings.index.online !== null && !this.isCopy;
  }

  #prepare(
    { count, vectors, sparse, records, sources }: Batch,
    placement: Placement,
  ): Promise<Prepared> {
    const { table } = this;
    if (records) return table.prepareRecords(records, placement);
    // Finding a row's code takes a copy of all the codes, which a budget has no room for.
    if (sources && this.index && this.budget === undefined)
      return table.prepareAgain(vectors, sources, placement);
    // The format gives every collection pages, and those of a sparse one hold zeros.
    return table.prepare(sparse ? new Float32Array(count) : vectors, placement);
  }

  /** The slots that are `removed` die in the same step. */
  async append(batch: Batch, removed?: Uint32Array): Promise<void> {
    this.#checkWritable();
    const { table, rows } = this;
    const { slots, pageRows } = rows.head;
    const { count, ids, sparse } = batch;
    if (slots + count > LIMITS.slots) {
      throw overLimit(
        `a collection holds at most ${LIMITS.slots} rows, with those that optimize() has yet to reclaim.`,
      );
    }
    const placement = {
      ids,
      openPage: rows.openPage,
      pageRows,
      tallied: this.#tallies,
      mayRunInline: count <= INLINE_ROWS && this.isResident && mayRunInline(),
    };
    const prepared = await this.#prepare(batch, placement);
    const { pages, pageEnds, codes, replaced } = prepared;
    const [update, changes] = await this.#indexChanges(batch, prepared);
    const times = batch.times ?? [0, Math.max(0, clock.now())];
    // Spreading an object into one with more fields is slow, so these are spelt out.
    const stored = { count, ids, sparse, metadata: batch.metadata, times, pages, pageEnds };
    await rows.append(stored, update, changes, removed);

    const { metadata, metadataEnds } = joinMetadata(batch.metadata, count);
    const added = {
      firstSlot: slots,
      ids,
      pages,
      sparse,
      metadata,
      metadataEnds,
      times: this.#timesToKeep(times),
    };
    const windowRows = (this.isCopy ? null : this.settings.window.rows) ?? undefined;
    const publication = {
      codes,
      replaced,
      removed,
      windowRows,
      mayRunInline: placement.mayRunInline,
    };
    const index = this.index && update.index ? { ...this.index, summary: update.index } : undefined;
    await this.follow(table.publish(added, publication), index);
    this.removals = rows.head.removals;
    await this.sealer.keepUp();
  }

  async remove(slots: Uint32Array): Promise<void> {
    this.#checkWritable();
    if (slots.length === 0) return;
    await this.rows.remove(slots);
    await this.follow(this.table.remove(slots));
    this.removals = this.rows.head.removals;
  }

  /** Takes out the rows whose time is up. It writes nothing: the next opening would find the same. */
  async expire(): Promise<void> {
    const { ms } = this.settings.window;
    const { oldestTime } = this.counts;
    if (ms === null || oldestTime === undefined || this.#fault !== undefined) return;
    const cutoff = clock.now() - ms;
    if (oldestTime > cutoff) return;
    await this.follow(this.table.expire(await this.table.firstSlotAfter(cutoff)));
  }

  async free(): Promise<void> {
    this.#unread.length = 0;
    await Promise.allSettled([this.described]);
    await this.sealer.stop();
    this.filters.forgetAll();
    await this.table.free();
  }

  /** For whoever looks at the folder later. */
  async #saveObserved(): Promise<void> {
    const { index } = this.rows.head;
    const observed = this.findings?.observed;
    if (index && observed) await this.rows.commit({ index: { ...index, observed } });
  }

  /** Stores what need not have been, and frees the memory. */
  async close(): Promise<void> {
    await this.users.drained();
    // Only the pull of a few rows on the codewords is lost if this fails.
    if (this.#unsavedRows > 0)
      await this.onlineChanges()
        .then((changes) => this.rows.commit({}, changes))
        .catch(() => undefined);
    await this.#saveObserved().catch(() => undefined);
    await Promise.allSettled([this.described]);
    if (this.#fault === undefined) await this.sealer.settle();
    await this.free();
  }

  /** Frees the memory and deletes the records, once the last user has left. */
  async destroy(): Promise<void> {
    await this.users.drained();
    await this.free();
    await this.rows.records.purgeSpace(this.rows.space);
  }
}
