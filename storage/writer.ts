// Writes to LevelDB one batch at a time, because it loses the writes that follow a failed one, even
// those it acknowledges. Small writes that wait meanwhile share the next batch, and so its sync.
import { setImmediate } from 'node:timers/promises';
import { checksum, CHECKSUM_BYTES } from './checksums.js';
import { FORMAT_VERSION } from './folder.js';
import { CATALOGUE_SPACE, key, Kind } from './keys.js';
import { type LevelBatch, type LevelDatabase, RECORD_BYTES, SLICE_BYTES } from './level.js';
import { pack } from './packing.js';
import { StorageError, storageFailure } from './storage-error.js';
import type { Watermark } from './watermark.js';

/** Without a value, the key is deleted. */
export type Change = [key: Buffer, value?: Uint8Array];

/** Part of every batch, to count them. */
export const WRITES_KEY = key(CATALOGUE_SPACE, Kind.writes);

/** No more writes join a batch of this size. */
const GROUP_BYTES = 8 << 20;

/** Changes that have been made and checksummed, so that adding them to a batch cannot fail. */
interface Slice {
  changes: Change[];
  checksums: number[];
  bytes: number;
  isLast: boolean;
}

function nextSlice(source: Iterator<Change>): Slice {
  const slice: Slice = { changes: [], checksums: [], bytes: 0, isLast: false };
  while (slice.bytes < SLICE_BYTES && !slice.isLast) {
    const next = source.next();
    if (next.done) slice.isLast = true;
    else {
      const [key, value] = next.value;
      slice.changes.push(next.value);
      slice.checksums.push(value ? checksum(key, value) : 0);
      slice.bytes += RECORD_BYTES + (value?.length ?? 0);
    }
  }
  return slice;
}

interface Group {
  batch: LevelBatch;
  bytes: number;
  written: Promise<void>;
}

export class Writer {
  readonly #level: LevelDatabase;
  readonly #watermark: Watermark;
  readonly #options: { sync: boolean };
  /** How many batches the database had taken when it was opened, and has now. */
  readonly #batchesBefore: number;
  #batches: number;
  #last: Promise<unknown> = Promise.resolve();
  /** The last in the queue, while more may join it. */
  #open: Group | undefined;
  #failure: unknown;
  /** Reused for every value, since a batch copies what it is given. */
  readonly #scratch = Buffer.allocUnsafeSlow(128 << 10);

  constructor(level: LevelDatabase, watermark: Watermark, batches: number, sync: boolean) {
    this.#level = level;
    this.#watermark = watermark;
    this.#options = { sync };
    this.#batchesBefore = batches;
    this.#batches = batches;
  }

  /** Writes are stored in the order of their calls. One whose changes cannot be made fails alone. */
  async write(changes: Iterable<Change>): Promise<void> {
    const source = changes[Symbol.iterator]();
    const slice = nextSlice(source);
    if (!slice.isLast) return this.#writeAlone(slice, source);
    if (!this.#open || this.#open.bytes >= GROUP_BYTES) this.#open = this.#newGroup();
    this.#add(this.#open.batch, slice);
    this.#open.bytes += slice.bytes;
    await this.#open.written;
  }

  #inTurn(work: () => Promise<void>): Promise<void> {
    const done = this.#last.then(work);
    this.#last = done.catch(() => undefined);
    return done;
  }

  #newGroup(): Group {
    const batch = this.#level.batch();
    const written = this.#inTurn(() => {
      if (this.#open?.batch === batch) this.#open = undefined;
      return this.#commit(batch);
    });
    return { batch, bytes: 0, written };
  }

  #writeAlone(first: Slice, source: Iterator<Change>): Promise<void> {
    this.#open = undefined;
    return this.#inTurn(async () => {
      const batch = this.#level.batch();
      try {
        for (let slice = first; ; slice = nextSlice(source)) {
          this.#add(batch, slice);
          if (slice.isLast) break;
          await setImmediate();
        }
      } catch (error) {
        await batch.close();
        throw error;
      }
      await this.#commit(batch);
    });
  }

  #add(batch: LevelBatch, { changes, checksums }: Slice): void {
    changes.forEach(([key, value], at) => {
      if (value) this.#put(batch, key, value, checksums[at]);
      else batch.del(key);
    });
  }

  #put(batch: LevelBatch, key: Buffer, value: Uint8Array, sum: number): void {
    const length = value.length + CHECKSUM_BYTES;
    const fits = length <= this.#scratch.length;
    const stored = fits ? this.#scratch.subarray(0, length) : Buffer.allocUnsafe(length);
    stored.set(value);
    stored.writeUInt32LE(sum, value.length);
    batch.put(key, stored);
  }

  async #commit(batch: LevelBatch): Promise<void> {
    if (this.#failure !== undefined) {
      await batch.close();
      throw new StorageError(
        'READ_ONLY',
        'an earlier write failed, so the database takes no more. Mend the cause, then close and reopen it.',
        this.#failure,
      );
    }
    const count = pack({ format: FORMAT_VERSION, writes: this.#batches + 1 });
    this.#put(batch, WRITES_KEY, count, checksum(WRITES_KEY, count));
    try {
      await batch.write(this.#options);
    } catch (error) {
      throw (this.#failure = storageFailure('Writing to the database', error));
    }
    this.#batches++;
    // A buffered write may be lost with the machine, and the database must open all the same.
    if (this.#options.sync) this.#watermark.raise(this.#batches);
  }

  /** Waits for the writes in the queue. Gives whether any has been stored, and none has failed. */
  async close(): Promise<boolean> {
    await this.#last;
    await this.#watermark.close();
    return this.#batches > this.#batchesBefore && this.#failure === undefined;
  }
}
