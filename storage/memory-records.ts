// The records of one memory: a head, and contents in sections that each kind of memory names.
import { key, type KeyRange, Kind } from './keys.js';
import { pack } from './packing.js';
import type { Change, Records } from './records.js';
import type { Shape } from './shapes.js';
import { corrupt } from './storage-error.js';
import { unpackAs } from './unpacking.js';

/** Where a record lies in its section: at a number, or under text or bytes. */
export type Place = number | string | Uint8Array;

/** A section is one ASCII letter. Without a value, the record is deleted. */
export type Content = [section: string, place: Place, value?: Uint8Array];

const PREFIX_BYTES = 6;
const SLICE_PLACES = 4096;

export class MemoryRecords<State> {
  readonly #prefix: Buffer;

  constructor(
    readonly records: Records,
    readonly space: number,
    /** The head. It is replaced, never changed. */
    public state: State,
  ) {
    this.#prefix = key(space, Kind.content);
  }

  static async open<State>(
    records: Records,
    space: number,
    shape: Shape,
  ): Promise<MemoryRecords<State>> {
    const head = await records.get(key(space, Kind.head));
    return new MemoryRecords(records, space, unpackAs<State>(head, shape, 'the head record'));
  }

  #key(section: string, place: Place): Buffer {
    const length = typeof place === 'number' ? 4 : Buffer.byteLength(place);
    const bytes = Buffer.allocUnsafe(PREFIX_BYTES + length);
    bytes.set(this.#prefix);
    bytes[PREFIX_BYTES - 1] = section.charCodeAt(0);
    if (typeof place === 'number') bytes.writeUInt32BE(place, PREFIX_BYTES);
    else if (typeof place === 'string') bytes.write(place, PREFIX_BYTES);
    else bytes.set(place, PREFIX_BYTES);
    return bytes;
  }

  #range(section: string, first: Place = ''): KeyRange {
    return {
      gte: this.#key(section, first),
      lt: this.#key(String.fromCharCode(section.charCodeAt(0) + 1), ''),
    };
  }

  /** Makes the keys a slice at a time, so that many of them never hold up the event loop. */
  async #lookUp<T>(
    section: string,
    places: readonly Place[],
    find: (keys: Buffer[]) => Promise<T[]>,
  ): Promise<T[]> {
    const found: T[] = [];
    for (let first = 0; first < places.length; first += SLICE_PLACES) {
      const keys = places
        .slice(first, first + SLICE_PLACES)
        .map((place) => this.#key(section, place));
      found.push(...(await find(keys)));
    }
    return found;
  }

  getMany(section: string, places: readonly Place[]): Promise<(Buffer | undefined)[]> {
    return this.#lookUp(section, places, (keys) => this.records.getMany(keys));
  }

  has(section: string, places: readonly Place[]): Promise<boolean[]> {
    return this.#lookUp(section, places, (keys) => this.records.has(keys));
  }

  /** Records that must be there. `name` says what each is, for the error. */
  async require(section: string, places: readonly Place[], name: string): Promise<Buffer[]> {
    const values = await this.getMany(section, places);
    if (values.includes(undefined)) throw corrupt(`${name} is missing`);
    return values as Buffer[];
  }

  /** The places and values of a section in order, a slice at a time. */
  async *read(section: string): AsyncGenerator<[place: Buffer, value: Buffer][]> {
    for await (const entries of this.records.read(this.#range(section)))
      yield entries.map(([stored, value]) => [stored.subarray(PREFIX_BYTES), value]);
  }

  /** The last number up to `most` that has a record in a section of numbered places. */
  async lastNumber(section: string, most: number): Promise<number | undefined> {
    const last = await this.records.lastKey({
      gte: this.#key(section, 0),
      lt: this.#key(section, most + 1),
    });
    return last?.readUInt32BE(PREFIX_BYTES);
  }

  /** The numbers from `first` on that have records. */
  async numbers(section: string, first: number): Promise<number[]> {
    return (await this.records.keys(this.#range(section, first))).map((stored) =>
      stored.readUInt32BE(PREFIX_BYTES),
    );
  }

  /** Writes the contents and the head that goes with them, as one step. */
  async commit(update: Partial<State>, ...contents: Iterable<Content>[]): Promise<void> {
    const state = { ...this.state, ...update };
    await this.records.write(this.#changes(state, contents));
    this.state = state;
  }

  *#changes(state: State, contents: Iterable<Content>[]): Generator<Change> {
    for (const some of contents)
      for (const [section, place, value] of some) yield [this.#key(section, place), value];
    yield [key(this.space, Kind.head), pack(state)];
  }

  /** Deletes a section from a place on, though not in one step. */
  erase(section: string, first?: Place): Promise<void> {
    return this.records.erase(this.#range(section, first));
  }
}

export function bytesOf({ buffer, byteOffset, byteLength }: ArrayBufferView): Buffer {
  return Buffer.from(buffer, byteOffset, byteLength);
}

/** Stored float32 values end to end, as a copy. There must be `count` of them in all. */
export function floatsOf(parts: readonly Uint8Array[], count: number, name: string): Float32Array {
  if (parts.reduce((sum, { length }) => sum + length, 0) !== 4 * count)
    throw corrupt(`${name} has the wrong length`);
  const floats = new Float32Array(count);
  const bytes = bytesOf(floats);
  parts.reduce((at, part) => (bytes.set(part, at), at + part.length), 0);
  return floats;
}
