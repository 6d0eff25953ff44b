// Reads a collection's rows back in the order of their slots, and notices any record that is missing.
import type { Head } from './head.js';
import { skipIds } from './id-bytes.js';
import { ID_RECORD, type IdRecord, isDescribed, joinMetadata } from './id-record.js';
import { key, Kind, numberOf, numberRange, renumber } from './keys.js';
import type { Entry, Records } from './records.js';
import { type SparseRecord, tryUnpackSparse } from './sparse-record.js';
import { corrupt } from './storage-error.js';
import { unpackAs } from './unpacking.js';

/** The rows of neighbouring slots. */
export interface ReplayedRows {
  firstSlot: number;
  ids: Buffer;
  /** Pairs of a row and when it and those after it were written. */
  times: number[];
  /** End to end. They may hold other slots too. */
  pages: Buffer;
  /** See `joinMetadata`. */
  metadata: Buffer;
  metadataEnds: Uint32Array;
  /** Only in a sparse collection. */
  sparse: SparseRecord[] | undefined;
  /** If the metadata has been left out, this reads the rows again with it. Writes do not disturb that. */
  readWhole?: () => Promise<ReplayedRows>;
}

/** A slice has rows of about this size in all, and never more than this many. */
const SLICE = { bytes: 8 << 20, rows: 1 << 16 };
const LAST_SLOT = 0xffffffff;

/** What the records of ids say about some neighbouring slots. */
class Slice {
  readonly ids: Buffer[] = [];
  readonly times: number[] = [];
  /** The slots that have metadata. LevelDB cannot tell a lost record from one that was never written. */
  readonly described: number[] = [];
  count = 0;

  constructor(readonly firstSlot: number) {}

  get end(): number {
    return this.firstSlot + this.count;
  }

  /** Takes the rows of a write from `first` up to `end`. */
  add(record: IdRecord, first: number, end: number, ids: Buffer): void {
    this.ids.push(ids);
    const { times } = record;
    for (let at = 0; at < times.length && times[at] < end; at += 2) {
      const lastsPastFirst = at + 2 === times.length || times[at + 2] > first;
      if (lastsPastFirst)
        this.times.push(this.count + Math.max(0, times[at] - first), times[at + 1]);
    }
    for (let row = first; row < end; row++)
      if (isDescribed(record, row)) this.described.push(this.end + row - first);
    this.count += end - first;
  }
}

export class RowReplay {
  constructor(
    readonly records: Records,
    readonly space: number,
    readonly head: Head<unknown>,
  ) {}

  #range(kind: Kind, first: number, end: number): Promise<Entry[]> {
    return this.records.readAll(numberRange(this.space, kind, first, end));
  }

  /** The pages that hold the slots from `first` up to `end`. */
  async pages(first: number, end: number): Promise<Buffer> {
    const { pageRows, slots } = this.head;
    const firstPage = Math.floor(first / pageRows);
    const endPage = Math.ceil(end / pageRows);
    const keys = Array.from({ length: endPage - firstPage }, (_, at) =>
      key(this.space, Kind.vectors, firstPage + at),
    );
    // By their keys, because an iterator would step over every earlier version of the last page.
    const pages = await this.records.getMany(keys);
    for (let number = firstPage; number < endPage; number++) {
      const page = pages[number - firstPage];
      if (!page) throw corrupt(`page ${number} of the vectors is missing`);
      // An earlier version of the last page passes its checksum, and LevelDB may serve one if it is damaged.
      const isWhole =
        page.length >= 8 &&
        page.readUInt32LE() === number * pageRows &&
        page.readUInt16LE(4) >= Math.min(pageRows, slots - number * pageRows);
      if (!isWhole) throw corrupt(`page ${number} of the vectors is not whole`);
    }
    return Buffer.concat(pages as Buffer[]);
  }

  async #metadata(slice: Slice): Promise<Pick<ReplayedRows, 'metadata' | 'metadataEnds'>> {
    const { firstSlot, end, count, described } = slice;
    const due = key(this.space, Kind.metadata, 0);
    const joined = await this.records.readJoined(
      numberRange(this.space, Kind.metadata, firstSlot, end),
      described.length,
      (position) => renumber(due, described[position]),
    );
    if (!joined) return this.#refuseMetadata(slice);
    const metadataEnds = new Uint32Array(described.length > 0 ? count : 0);
    for (let row = 0, position = 0; row < metadataEnds.length; row++) {
      if (described[position] === firstSlot + row) position++;
      metadataEnds[row] = position === 0 ? 0 : joined.ends[position - 1];
    }
    return { metadata: joined.bytes, metadataEnds };
  }

  /** Reads the records with their keys, to say which is damaged or missing. */
  async #refuseMetadata({ firstSlot, end, described }: Slice): Promise<never> {
    const entries = await this.#range(Kind.metadata, firstSlot, end);
    const slot = described.find(
      (due, at) => at >= entries.length || numberOf(entries[at][0]) !== due,
    );
    throw corrupt(`the metadata of slot ${slot ?? end} is missing`);
  }

  async #sparseVectors({ firstSlot, end, count }: Slice): Promise<SparseRecord[]> {
    const entries = await this.#range(Kind.sparseVector, firstSlot, end);
    return Array.from({ length: count }, (_, row) => {
      const isThere = row < entries.length && numberOf(entries[row][0]) === firstSlot + row;
      const vector = isThere && tryUnpackSparse(entries[row][1]);
      if (vector) return vector;
      const fault = isThere ? 'does not decode' : 'is missing';
      throw corrupt(`the sparse vector of slot ${firstSlot + row} ${fault}`);
    });
  }

  async #fill(slice: Slice, isSparse: boolean, skipsMetadata = false): Promise<ReplayedRows> {
    const { firstSlot, end, times, described } = slice;
    const readWhole =
      skipsMetadata && described.length > 0 ? () => this.#fill(slice, isSparse) : undefined;
    const [pages, metadata, sparse] = await Promise.all([
      this.pages(firstSlot, end),
      readWhole ? joinMetadata([], 0) : this.#metadata(slice),
      isSparse ? this.#sparseVectors(slice) : undefined,
    ]);
    const ids = Buffer.concat(slice.ids);
    return { firstSlot, ids, times, pages, sparse, readWhole, ...metadata };
  }

  /** The record of each write, from the one that holds a slot on. */
  async *#writes(slot: number): AsyncGenerator<[firstSlot: number, record: IdRecord][]> {
    const holder =
      slot > 0 && (await this.records.lastKey(numberRange(this.space, Kind.ids, 0, slot + 1)));
    let due = holder ? numberOf(holder) : 0;
    const range = numberRange(this.space, Kind.ids, due, LAST_SLOT);
    for await (const entries of this.records.read(range)) {
      yield entries.map(([stored, value]) => {
        const name = `the record of ids from slot ${due} on`;
        const record = unpackAs<IdRecord>(
          numberOf(stored) === due ? value : undefined,
          ID_RECORD,
          name,
        );
        due += record.count;
        return [due - record.count, record];
      });
    }
  }

  /** Every row from slot `first` on. Nothing may be written meanwhile. */
  async *rows(
    first: number,
    isSparse: boolean,
    skipsMetadata = false,
  ): AsyncGenerator<ReplayedRows> {
    const { slots, rowBytes } = this.head;
    if (first >= slots) return;
    const step = Math.min(SLICE.rows, Math.ceil((SLICE.bytes * slots) / (rowBytes + 1)));
    let slice = new Slice(first);
    for await (const writes of this.#writes(first)) {
      for (const [start, record] of writes) {
        let row = slice.end - start;
        let at = skipIds(record.ids, 0, row);
        while (row < record.count) {
          const end = Math.min(record.count, row + step - slice.count);
          const idsEnd = skipIds(record.ids, at, end - row);
          slice.add(record, row, end, record.ids.subarray(at, idsEnd));
          row = end;
          at = idsEnd;
          if (slice.count < step && slice.end !== slots) continue;
          yield await this.#fill(slice, isSparse, skipsMetadata);
          slice = new Slice(slice.end);
        }
      }
    }
    if (slice.firstSlot !== slots) throw corrupt('a record of ids does not match its count');
  }

  /** The slots that were deleted by the records of removals from number `first` on. */
  async *removals(first: number): AsyncGenerator<Uint32Array> {
    let count = first;
    const range = numberRange(this.space, Kind.removals, first, LAST_SLOT);
    for await (const entries of this.records.read(range)) {
      count += entries.length;
      if (entries.some(([, value]) => value.length % 4 !== 0))
        throw corrupt('a record of deleted rows is cut short');
      // Copied, because a Buffer need not be aligned.
      yield new Uint32Array(
        new Uint8Array(Buffer.concat(entries.map(([, value]) => value))).buffer,
      );
    }
    if (count !== this.head.removals) throw corrupt('a record of deleted rows is missing');
  }
}
