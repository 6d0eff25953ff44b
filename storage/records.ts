// LevelDB with the guarantees that it lacks: every value is checked when read, and no write is
// acknowledged after one has failed.
import { setImmediate } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { type Folder, openFolder } from './folder.js';
import { describeKey, type KeyRange } from './keys.js';
import { corrupt, StorageError, storageFailure } from './storage-error.js';

export type Entry = [key: Buffer, value: Buffer];
/** Without a value, the key is deleted. */
export type Change = [key: Buffer, value?: Uint8Array];

const CHECKSUM_BYTES = 4;
/** Records are moved about this many bytes at a time, between which the event loop runs. */
const SLICE_BYTES = 2 << 20;
/** Handling a record takes about as long as handling this many bytes of it. */
const RECORD_BYTES = 1024;
/** Sorts after every key. */
const NO_KEY = Buffer.alloc(5, 0xff);

function checked(key: Buffer, stored: Buffer): Buffer {
  const length = stored.length - CHECKSUM_BYTES;
  const value = stored.subarray(0, Math.max(0, length));
  if (length < 0 || crc32(value, crc32(key)) !== stored.readUInt32LE(length)) {
    throw corrupt(`${describeKey(key)} fails its checksum`);
  }
  return value;
}

export class Records {
  readonly #folder: Folder;
  readonly #sync: boolean;
  #lastWrite: Promise<unknown> = Promise.resolve();
  #hasWritten = false;
  #failure: unknown;
  /** Reused for every value, since a batch copies what it is given. */
  readonly #scratch = Buffer.allocUnsafeSlow(128 << 10);

  private constructor(folder: Folder, sync: boolean) {
    this.#folder = folder;
    this.#sync = sync;
  }

  static async open(path: string, sync: boolean): Promise<Records> {
    return new Records(await openFolder(path), sync);
  }

  async get(key: Buffer): Promise<Buffer | undefined> {
    return (await this.getMany([key]))[0];
  }

  async getMany(keys: Buffer[]): Promise<(Buffer | undefined)[]> {
    const values: (Buffer | undefined)[] = [];
    for (let first = 0; first < keys.length; first += 512) {
      const some = keys.slice(first, first + 512);
      const found = await this.#folder.level.getMany(some).catch((error: unknown) => {
        throw storageFailure('Reading the database', error);
      });
      found.forEach((stored, at) => values.push(stored && checked(some[at], stored)));
    }
    return values;
  }

  /** The records of a range, a slice at a time. The next slice is read while one is being used. */
  async *read(range: KeyRange): AsyncGenerator<Entry[]> {
    const options = { ...range, highWaterMarkBytes: SLICE_BYTES };
    const iterator = this.#folder.level.iterator(options);
    const next = (): Promise<Entry[] | StorageError> =>
      iterator
        .nextv(SLICE_BYTES / RECORD_BYTES)
        .catch((error: unknown) => storageFailure('Reading the database', error));
    try {
      for (let coming = next(); ;) {
        const entries = await coming;
        if (entries instanceof StorageError) throw entries;
        if (entries.length === 0) return;
        coming = next();
        for (const entry of entries) entry[1] = checked(entry[0], entry[1]);
        yield entries;
      }
    } finally {
      await iterator.close();
    }
  }

  async firstKey(range: KeyRange): Promise<Buffer | undefined> {
    return (await this.#keys(range, 1))[0];
  }

  #keys(range: KeyRange, limit: number): Promise<Buffer[]> {
    const keys = this.#folder.level.keys({ ...range, limit }).all();
    return keys.catch((error: unknown) => {
      throw storageFailure('Reading the database', error);
    });
  }

  /** Applies the changes all or not at all, and durably unless the database is buffered. */
  write(changes: Iterable<Change>): Promise<void> {
    // One at a time: LevelDB loses the writes that follow a failed one, even those it acknowledges.
    const written = this.#lastWrite.then(() => this.#write(changes));
    this.#lastWrite = written.catch(() => undefined);
    return written;
  }

  async #write(changes: Iterable<Change>): Promise<void> {
    if (this.#failure !== undefined) {
      throw new StorageError(
        'READ_ONLY',
        'an earlier write failed, so the database takes no more. Mend the cause, then close and reopen it.',
        this.#failure,
      );
    }
    const batch = this.#folder.level.batch();
    try {
      let bytes = 0;
      for (const [key, value] of changes) {
        if (value === undefined) batch.del(key);
        else batch.put(key, this.#withChecksum(key, value));
        bytes += RECORD_BYTES + (value?.length ?? 0);
        if (bytes >= SLICE_BYTES) bytes = await setImmediate(0);
      }
      await batch.write({ sync: this.#sync });
      this.#hasWritten = true;
    } catch (error) {
      await batch.close();
      throw (this.#failure = storageFailure('Writing to the database', error));
    }
  }

  #withChecksum(key: Buffer, value: Uint8Array): Buffer {
    const length = value.length + CHECKSUM_BYTES;
    const stored =
      length <= this.#scratch.length
        ? this.#scratch.subarray(0, length)
        : Buffer.allocUnsafe(length);
    stored.set(value);
    stored.writeUInt32LE(crc32(value, crc32(key)), value.length);
    return stored;
  }

  /** Deletes a range, though not in one step, and gives its disk space back. */
  async purge(range: KeyRange): Promise<void> {
    let keys = await this.#keys(range, 8192);
    if (keys.length === 0) return;
    // A value and its deletion that reach one table together are not compacted away.
    await this.#flush();
    while (keys.length > 0) {
      await this.write(keys.map((key) => [key]));
      keys = await this.#keys({ gte: keys[keys.length - 1], lt: range.lt }, 8192);
    }
    await this.#folder.level.compactRange(range.gte, range.lt);
  }

  /** Moves the latest writes from LevelDB's log to a table, as any compaction does first. */
  #flush(): Promise<void> {
    return this.#folder.level.compactRange(NO_KEY, NO_KEY);
  }

  async close(): Promise<void> {
    await this.#lastWrite;
    // Damage to a table fails our checksums, whereas LevelDB skips damage to its log in silence.
    if (this.#hasWritten && this.#failure === undefined) await this.#flush();
    await this.#folder.close();
  }
}
