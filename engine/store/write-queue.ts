import { type Batch, joinBatches, metadataBytes, vectorsIn } from '../input/batch.js';
import { Lock } from '../runtime/lock.js';

/** Upserts that arrive while another is being written are joined, up to this size. */
const JOINED_BYTES = 4 << 20;

/** Runs work while no change is being made to a store. */
export type Exclusive = <T>(work: () => Promise<T>) => Promise<T>;

/** For a caller that holds back all changes already, or whose store gets none. */
export const alreadyExclusive: Exclusive = (work) => work();

interface Group {
  batches: Batch[];
  bytes: number;
  written: Promise<void>;
}

/** Orders the changes to one collection as they were called. Waiting upserts share one sync. */
export class WriteQueue {
  /** A writer takes its turn, waits to be admitted, and only then takes the lock. */
  readonly #turns = new Lock();
  readonly #lock = new Lock();
  /** Resolves when so many rows may be written. */
  admit: ((rows: number) => Promise<void>) | undefined;
  #open: Group | undefined;
  #pending = 0;

  constructor(readonly commit: (batch: Batch) => Promise<void>) {}

  get isIdle(): boolean {
    return this.#pending === 0;
  }

  /** Runs work while no other change is being made. It goes ahead of the writers that are waiting. */
  exclusive<T>(work: () => Promise<T>): Promise<T> {
    this.#pending++;
    return this.#lock.hold(work).finally(() => this.#pending--);
  }

  /** The same after every write that was called earlier, for work that writes so many rows. */
  inTurn<T>(work: () => Promise<T>, countRows = (): number => 0): Promise<T> {
    this.#open = undefined;
    this.#pending++;
    const done = this.#turns.hold(async () => {
      const rows = countRows();
      if (rows > 0) await this.admit?.(rows);
      return this.#lock.hold(work);
    });
    return done.finally(() => this.#pending--);
  }

  upsert(batch: Batch): Promise<void> {
    const bytes = batch.ids.length + vectorsIn(batch).byteLength + metadataBytes(batch);
    if (this.#open && this.#open.bytes + bytes <= JOINED_BYTES) {
      this.#open.batches.push(batch);
      this.#open.bytes += bytes;
      return this.#open.written;
    }
    const batches = [batch];
    const closeGroup = (): number => {
      if (this.#open?.batches === batches) this.#open = undefined;
      return batches.reduce((sum, { count }) => sum + count, 0);
    };
    const written = this.inTurn(() => this.commit(joinBatches(batches)), closeGroup);
    this.#open = { batches, bytes, written };
    return written;
  }
}
