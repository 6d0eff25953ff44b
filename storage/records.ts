// LevelDB with the guarantees that it lacks: every value is checked when read, no write is
// acknowledged after one has failed, and the loss of an acknowledged one is noticed.
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { CHECKSUM_BYTES, payloadOf } from './checksums.js';
import { checkFormat, LEVEL_FOLDER } from './folder.js';
import { describeKey, type KeyRange, spaceRange } from './keys.js';
import { discardSetAside } from './level-files/inspection.js';
import { type LevelDatabase, openLevel, RECORD_BYTES, SLICE_BYTES } from './level.js';
import { SegmentFolder } from './segment-folder.js';
import { isCount, mapOf } from './shapes.js';
import { corrupt, StorageError, storageFailure } from './storage-error.js';
import { unpackAs } from './unpacking.js';
import { readWatermark, Watermark } from './watermark.js';
import { type Change, Writer, WRITES_KEY } from './writer.js';

export type { Change };
export type Entry = [key: Buffer, value: Buffer];

/** The CRC-32 of any bytes that end in their own. */
const SOUND_RESIDUE = 0x2144df1c;
/** An iterator reserves memory for as many as it is asked for, and keeps it until it is collected. */
const FIRST_SLICE_RECORDS = 16;
/** Sorts after every key. */
const NO_KEY = Buffer.alloc(5, 0xff);

/** How many batches a database has taken, from its record of that. */
export function writesIn(folder: string, record: Buffer | undefined): number {
  if (!record) return 0;
  const shape = mapOf({ format: isCount, writes: isCount });
  const { format, writes } = unpackAs<Record<string, number>>(record, shape, 'the count of writes');
  checkFormat(folder, format);
  return writes;
}

function checked(key: Buffer, stored: Buffer): Buffer {
  const value = payloadOf(key, stored);
  if (!value) throw corrupt(`${describeKey(key)} fails its checksum`);
  return value;
}

/** The next slice is read while one is being used. */
async function* slicesOf<Item>(iterator: {
  nextv(size: number): Promise<Item[]>;
  close(): Promise<void>;
}): AsyncGenerator<Item[]> {
  const next = (size: number): Promise<Item[] | StorageError> =>
    iterator.nextv(size).catch((error: unknown) => storageFailure('Reading the database', error));
  try {
    for (let coming = next(FIRST_SLICE_RECORDS); ;) {
      const items = await coming;
      if (items instanceof StorageError) throw items;
      if (items.length === 0) return;
      coming = next(Math.min(SLICE_BYTES / RECORD_BYTES, 8 * items.length));
      yield items;
    }
  } finally {
    await iterator.close();
  }
}

export class Records {
  /** The database's folder. */
  readonly path: string;
  readonly #level: LevelDatabase;
  readonly #sync: boolean;
  #writer!: Writer;
  #lastCompaction: Promise<unknown> = Promise.resolve();

  private constructor(path: string, level: LevelDatabase, sync: boolean) {
    this.path = path;
    this.#level = level;
    this.#sync = sync;
  }

  /** The caller must have the folder to itself. */
  static async open(
    { path, isNew }: { path: string; isNew: boolean },
    sync: boolean,
  ): Promise<Records> {
    let level: LevelDatabase | undefined;
    try {
      const records = new Records(path, (level = await openLevel(path, isNew)), sync);
      const writes = writesIn(path, await records.get(WRITES_KEY));
      const lost = (await readWatermark(path)) - writes;
      const location = join(path, LEVEL_FOLDER);
      if (lost > 0)
        throw corrupt(`the log in ${location} has lost its last ${lost} acknowledged writes`);
      await discardSetAside(location);
      records.#writer = new Writer(level, await Watermark.open(path), writes, sync);
      return records;
    } catch (error) {
      await level?.close();
      throw storageFailure(`Opening "${path}"`, error);
    }
  }

  async get(key: Buffer): Promise<Buffer | undefined> {
    return (await this.getMany([key]))[0];
  }

  async getMany(keys: Buffer[]): Promise<(Buffer | undefined)[]> {
    const values: (Buffer | undefined)[] = [];
    for (let first = 0; first < keys.length; first += 512) {
      const some = keys.slice(first, first + 512);
      const found = await this.#level.getMany(some).catch((error: unknown) => {
        throw storageFailure('Reading the database', error);
      });
      found.forEach((stored, at) => values.push(stored && checked(some[at], stored)));
    }
    return values;
  }

  has(keys: Buffer[]): Promise<boolean[]> {
    return this.#level.hasMany(keys).catch((error: unknown) => {
      throw storageFailure('Reading the database', error);
    });
  }

  /** The records of a range, a slice at a time. */
  async *read(range: KeyRange): AsyncGenerator<Entry[]> {
    const options = { ...range, highWaterMarkBytes: SLICE_BYTES };
    for await (const entries of slicesOf(this.#level.iterator(options))) {
      for (const entry of entries) entry[1] = checked(entry[0], entry[1]);
      yield entries;
    }
  }

  /**
   * The values of a range end to end, and where each ends, unless it holds anything but `count` sound
   * records with the keys that are due. A buffer for each key would cost more than the reading does,
   * and the checksums vouch for the keys.
   */
  async readJoined(
    range: KeyRange,
    count: number,
    dueKey: (position: number) => Buffer,
  ): Promise<{ bytes: Buffer; ends: number[] } | undefined> {
    const options = { ...range, highWaterMarkBytes: SLICE_BYTES };
    const parts: Buffer[] = [];
    const ends: number[] = [];
    for await (const values of slicesOf(this.#level.values(options))) {
      if (ends.length + values.length > count) return undefined;
      const part = Buffer.allocUnsafe(values.reduce((sum, { length }) => sum + length, 0));
      const start = ends.at(-1) ?? 0;
      let filled = 0;
      for (const stored of values) {
        if (stored.length < CHECKSUM_BYTES) return undefined;
        if (crc32(stored, crc32(dueKey(ends.length))) !== SOUND_RESIDUE) return undefined;
        // The next value overwrites this one's checksum.
        part.set(stored, filled);
        filled += stored.length - CHECKSUM_BYTES;
        ends.push(start + filled);
      }
      parts.push(part.subarray(0, filled));
    }
    return ends.length === count ? { bytes: Buffer.concat(parts), ends } : undefined;
  }

  /** The records of a range that is known to be small, or the first `limit` of one. */
  async readAll(range: KeyRange & { reverse?: true }, limit = Infinity): Promise<Entry[]> {
    const options = { ...range, limit, highWaterMarkBytes: SLICE_BYTES };
    const entries = await this.#level
      .iterator(options)
      .all()
      .catch((error: unknown) => {
        throw storageFailure('Reading the database', error);
      });
    for (const entry of entries) entry[1] = checked(entry[0], entry[1]);
    return entries;
  }

  async lastKey(range: KeyRange): Promise<Buffer | undefined> {
    return (await this.keys({ ...range, reverse: true }, 1))[0];
  }

  async firstKey(range: KeyRange): Promise<Buffer | undefined> {
    return (await this.keys(range, 1))[0];
  }

  keys(range: KeyRange & { reverse?: true }, limit = Infinity): Promise<Buffer[]> {
    const keys = this.#level.keys({ ...range, limit }).all();
    return keys.catch((error: unknown) => {
      throw storageFailure('Reading the database', error);
    });
  }

  /** Applies the changes all or not at all, and durably unless the database is buffered. */
  write(changes: Iterable<Change>): Promise<void> {
    return this.#writer.write(changes);
  }

  /** Deletes a range, though not in one step. LevelDB gives its disk space back in time. */
  async erase(range: KeyRange): Promise<void> {
    for (
      let keys, { gte } = range;
      (keys = await this.keys({ gte, lt: range.lt }, 8192)).length > 0;
      gte = keys[keys.length - 1]
    )
      await this.write(keys.map((key) => [key]));
  }

  /** The same, and gives the space back now. */
  async purge(range: KeyRange): Promise<void> {
    if (!(await this.firstKey(range))) return;
    // A value and its deletion that reach one table together are not compacted away.
    await this.#flush();
    await this.erase(range);
    await this.#compact(range.gte, range.lt);
  }

  /** One at a time: LevelDB takes no more, and each that waited would hold one of libuv's four threads. */
  #compact(start: Buffer, end: Buffer): Promise<void> {
    const compacted = this.#lastCompaction.then(() => this.#level.compactRange(start, end));
    this.#lastCompaction = compacted.catch(() => undefined);
    return compacted;
  }

  segmentsOf(space: number): SegmentFolder {
    return new SegmentFolder(this.path, space, this.#sync);
  }

  /** Deletes everything that a collection or a memory has. */
  async purgeSpace(space: number): Promise<void> {
    await this.segmentsOf(space).purge();
    await this.purge(spaceRange(space));
  }

  /** Moves the latest writes from LevelDB's log to a table, as any compaction does first. */
  #flush(): Promise<void> {
    return this.#compact(NO_KEY, NO_KEY);
  }

  async close(): Promise<void> {
    // So that the next opening has no log to replay, and a buffered write is on disk.
    if (await this.#writer.close()) await this.#flush();
    await this.#level.close();
  }
}
