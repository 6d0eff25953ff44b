// Moves a table's rows and lists from memory into segment files, and names those in the head.
// The files are derived, so a failure here costs only memory, and is tried again later.
import type { Counts, Table } from '../../rust-kernels/index.js';
import type { RowRecords } from '../../storage/row-records.js';
import {
  namesIn,
  type NewFile,
  NO_FILES,
  type SegmentFiles,
  type SegmentFolder,
} from '../../storage/segment-folder.js';
import { clock, type Timer } from '../runtime/clock.js';
import { withControl } from '../runtime/control.js';
import { Lock } from '../runtime/lock.js';
import type { Scheduler } from '../runtime/scheduler.js';
import type { IndexSummary } from './index-summary.js';
import {
  areDeathsDue,
  areListsDue,
  areRowsDue,
  dueMerge,
  type SealingState,
  tailFullness,
} from './sealing-policy.js';

/** Writes count as paused after this long. */
const REST_MILLISECONDS = 1000;
const RETRY_MILLISECONDS = 30_000;
/** A writer waits for sealing once the tail is this many times full. */
const OVERFULL = 2;

/** What a sealer needs of its store. */
export interface Sealed {
  resources: { scheduler: Scheduler };
  table: Table;
  rows: RowRecords<IndexSummary>;
  budget: number | undefined;
  index: { generation: number; summary: IndexSummary } | undefined;
  removals: number;
  /** Told when files have taken the place of other segments. */
  onSealed(): void;
  onSealingFailure(error: unknown): void;
}

export class Sealer {
  readonly folder: SegmentFolder;
  /** Those that the table reads. The head names them soon after. */
  files = NO_FILES;
  /** While the table is being loaded, it does not yet know which of its rows are dead. */
  isLoading = false;
  readonly #lock = new Lock();
  readonly #stopping = new AbortController();
  /** Files that the head may still name, though the table is done with them. */
  #replaced: string[] = [];
  #running: Promise<void> | undefined;
  #timer: Timer | undefined;
  #retryAt = -Infinity;

  constructor(
    readonly store: Sealed,
    public counts: Counts,
  ) {
    this.folder = store.rows.records.segmentsOf(store.rows.space);
  }

  get #state(): SealingState {
    const { index, removals, budget } = this.store;
    const shape = index && { generation: index.generation, entryBytes: index.summary.entryBytes };
    const { counts, files, isLoading } = this;
    return { counts, files, index: shape, removals, budget, isLoading };
  }

  /** Whether rows are in files, or on their way there. */
  get isFiling(): boolean {
    return this.files.rows.length > 0 || areRowsDue(this.#state, true);
  }

  get #isUnrecorded(): boolean {
    const recorded = this.store.rows.head.segments ?? NO_FILES;
    return !this.isLoading && this.files !== recorded;
  }

  #isDue(isResting: boolean): boolean {
    const state = this.#state;
    if (this.isLoading) return areRowsDue(state, false);
    const tests = [areRowsDue, areListsDue, areDeathsDue];
    return (
      this.#isUnrecorded ||
      tests.some((isDue) => isDue(state, isResting)) ||
      dueMerge(state) !== undefined
    );
  }

  /** To be called after every change to the table. It books what is due. */
  review(counts = this.counts): void {
    this.counts = counts;
    this.#timer?.cancel();
    if (this.#running || this.#stopping.signal.aborted || !this.#isDue(true)) return;
    const untilRetry = this.#retryAt - clock.monotonic();
    const isResting = untilRetry > 0 || !this.#isDue(false);
    const delay = isResting ? Math.max(untilRetry, REST_MILLISECONDS) : 0;
    const urgency = tailFullness(this.#state);
    const lane = urgency >= OVERFULL ? 'prompt' : 'files';
    this.#timer = this.store.resources.scheduler.book({ lane, delay, urgency }, async () => {
      await (this.#running = this.#run(isResting, true));
      this.#running = undefined;
      this.review();
    });
  }

  /** Holds a writer back while the tail is far too large. */
  async keepUp(): Promise<void> {
    while (this.#running && tailFullness(this.#state) >= OVERFULL) await this.#running;
  }

  /** Seals now what would be sealed once writes pause. */
  async settle(): Promise<void> {
    if (this.#running || this.#isDue(true)) await this.#run(true, false);
    this.review();
  }

  #run(isResting: boolean, merges: boolean): Promise<void> {
    const { store } = this;
    return this.#lock.hold(async () => {
      if (this.#stopping.signal.aborted) return;
      try {
        if (areRowsDue(this.#state, isResting)) await this.#sealRows();
        if (this.isLoading) return;
        if (areListsDue(this.#state, isResting)) await this.#sealLists();
        const merge = merges && dueMerge(this.#state);
        if (merge) await this.#mergeRows(merge.first, merge.count);
        if (this.#isUnrecorded || areDeathsDue(this.#state, isResting)) await this.#record();
      } catch (error) {
        this.#retryAt = clock.monotonic() + RETRY_MILLISECONDS;
        if (!this.#stopping.signal.aborted) store.onSealingFailure(error);
      }
    });
  }

  async #use(files: SegmentFiles): Promise<void> {
    const kept = namesIn(files);
    const former = [...this.#replaced, ...namesIn(this.files)];
    this.#replaced = former.filter((name) => !kept.includes(name));
    this.files = files;
    this.store.onSealed();
    this.counts = await this.store.table.counts();
  }

  async #sealRows(): Promise<void> {
    const file = await this.folder.newFile('rows');
    const written = await withControl(this.#stopping.signal, (control) =>
      this.store.table.sealRows(file, control),
    );
    const added = written ? [{ name: file.name, ...written }] : [];
    await this.#use({ ...this.files, rows: [...this.files.rows, ...added] });
  }

  async #mergeRows(first: number, count: number): Promise<void> {
    const file = await this.folder.newFile('rows');
    const written = await withControl(this.#stopping.signal, (control) =>
      this.store.table.mergeRows(first, count, file, control),
    );
    if (written)
      await this.#use({
        ...this.files,
        rows: this.files.rows.toSpliced(first, count, { name: file.name, ...written }),
      });
  }

  async #sealLists(): Promise<void> {
    // If the index is replaced meanwhile, the file is taken for an outdated one, and is written again.
    const generation = this.store.index?.generation ?? 0;
    const file = await this.folder.newFile('lists');
    const slots = await withControl(this.#stopping.signal, (control) =>
      this.store.table.sealLists(file, control),
    );
    if (typeof slots !== 'number') await this.folder.remove([file.name]);
    else await this.#use({ ...this.files, lists: { name: file.name, generation, slots } });
  }

  /** Names the files in the head, with the rows that are dead by now. */
  async #record(): Promise<void> {
    const { table, rows, removals } = this.store;
    if (this.files.rows.length > 0) {
      const file = await this.folder.newFile('dead');
      await table.writeDeaths(file);
      await this.#use({ ...this.files, deaths: { name: file.name, removals } });
    }
    await rows.commit({ segments: this.files });
    await this.folder.remove(this.#replaced.splice(0));
  }

  /** Lets lists that are being built move to a file that has no name for long. They stay in memory if that fails. */
  async spill(write: (file: NewFile) => Promise<unknown>): Promise<void> {
    try {
      const file = await this.folder.newFile('lists');
      await write({ ...file, syncs: false });
      await this.folder.remove([file.name]);
    } catch (error) {
      this.store.onSealingFailure(error);
    }
  }

  /** Runs work that gives the table other files, while nothing is being sealed. */
  replaceFiles(work: (files: SegmentFiles) => Promise<SegmentFiles>): Promise<void> {
    return this.#lock.hold(async () => {
      await this.#use(await work(this.files));
      this.#retryAt = -Infinity;
      this.review();
    });
  }

  /** Cancels its work for good, and waits for that to end. */
  async stop(): Promise<void> {
    // The default reason is an error with a stack, which every unloaded collection would keep.
    this.#stopping.abort('stopped');
    this.#timer?.cancel();
    await this.#lock.hold(async () => undefined);
  }
}
