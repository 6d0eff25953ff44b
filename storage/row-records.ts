// The rows of one collection. They are only ever added to: a row that is written again takes a new
// slot, and one that is deleted is named in a record of removals.
import { type Head, headShape, type Position } from './head.js';
import { describedBits, DescribedSlots, ID_RECORD, type IdRecord } from './id-record.js';
import { key, Kind, kindRange, numberOf, numberRange, spaceRange } from './keys.js';
import { pack } from './packing.js';
import type { Change, Records } from './records.js';
import { type Shape, unpackAs } from './shapes.js';
import { packSparse, type SparseRecord, tryUnpackSparse } from './sparse-record.js';
import { corrupt } from './storage-error.js';

/** Rows for the next slots, in their stored forms. */
export interface NewRows {
  count: number;
  ids: Buffer;
  times: IdRecord['times'];
  /** The pages end to end. The first replaces the last stored page, unless that was full. */
  pages: Buffer;
  pageEnds: Uint32Array;
  /** Empty if no row has any. */
  metadata: (Uint8Array | undefined)[];
  /** In a sparse collection. */
  sparse?: { values: Float32Array; at(row: number): SparseRecord };
}

const NOTHING = Buffer.alloc(0);

function missingMetadata(slot: number): Error {
  return corrupt(`the metadata of slot ${slot} is missing`);
}

function sparseIn(slot: number, record: Buffer | undefined): SparseRecord {
  const vector = tryUnpackSparse(record);
  if (vector) return vector;
  throw corrupt(`the sparse vector of slot ${slot} ${record ? 'does not decode' : 'is missing'}`);
}

export class RowRecords<Index> {
  /** The last page while it has room, so that a small write need not read it back. */
  #openPage: Buffer = NOTHING;
  readonly #described = new DescribedSlots();
  /** The slots before this have expired, which the next commit records. */
  floor = 0;
  /** Of the write that is being made, in a replica. Only a change to the rows records it. */
  position: Position | undefined;

  constructor(
    readonly records: Records,
    readonly space: number,
    public head: Head<Index>,
  ) {}

  /** Before anything else is read, `ids` must be read to its end. */
  static async open<Index>(
    records: Records,
    space: number,
    index: Shape,
  ): Promise<RowRecords<Index>> {
    const stored = await records.get(key(space, Kind.head));
    const head = unpackAs<Head<Index>>(stored, headShape(index), 'the head record');
    const [rows, { slots, pageRows }] = [new RowRecords(records, space, head), head];
    // Memory is set aside for the slots, so their number is checked first.
    const last = await records.lastKey(kindRange(space, Kind.ids));
    const count =
      last && unpackAs<IdRecord>(await records.get(last), ID_RECORD, 'a record of ids').count;
    if (slots !== (last && count ? numberOf(last) + count : 0))
      throw corrupt('the last record of ids does not match the head record');
    if (slots % pageRows !== 0) rows.#openPage = await rows.pagesOf([slots - 1]);
    return rows;
  }

  get openPage(): Buffer {
    return this.#openPage;
  }

  /** Writes the changes and the head that goes with them, as one step. */
  async commit(update: Partial<Head<Index>>, ...changes: Iterable<Change>[]): Promise<void> {
    const head = { ...this.head, floor: Math.max(this.head.floor, this.floor), ...update };
    const last: Change = [key(this.space, Kind.head), pack(head)];
    await this.records.write(
      (function* () {
        for (const some of changes) yield* some;
        yield last;
      })(),
    );
    this.head = head;
  }

  /** What every change to the rows changes in the head. */
  #advanced(): Pick<Head<Index>, 'sequence' | 'position'> {
    const { position = null, head } = this;
    return { sequence: head.sequence + 1, ...((position ?? head.position) && { position }) };
  }

  /** Stores rows, in one step with `also` and its changes to the head. */
  async append(rows: NewRows, update: Partial<Head<Index>>, also: Change[]): Promise<void> {
    const { slots, pageRows, sequence, metadataRows, rowBytes } = this.head;
    const { count, times, ids } = rows;
    const record: IdRecord = {
      sequence: sequence + 1,
      count,
      times,
      ids,
      described: describedBits(rows.metadata),
    };
    const metadata = rows.metadata.filter((packed) => packed !== undefined);
    const metadataBytes = metadata.reduce((sum, packed) => sum + packed.length, 0);
    const vectorBytes =
      rows.pages.length - this.#openPage.length + 8 * (rows.sparse?.values.length ?? 0);
    await this.commit(
      {
        ...update,
        ...this.#advanced(),
        slots: slots + rows.count,
        metadataRows: metadataRows + metadata.length,
        rowBytes: rowBytes + rows.ids.length + vectorBytes + metadataBytes,
      },
      [[key(this.space, Kind.ids, slots), pack(record)], ...also],
      this.#rowChanges(rows, slots),
    );
    this.#described.add(slots, record);
    const isFull = this.head.slots % pageRows === 0;
    this.#openPage = isFull ? NOTHING : Buffer.from(rows.pages.subarray(rows.pageEnds.at(-2) ?? 0));
  }

  *#rowChanges(rows: NewRows, firstSlot: number): Generator<Change> {
    const { count, pages, pageEnds, metadata, sparse } = rows;
    for (let row = 0; sparse && row < count; row++)
      yield [key(this.space, Kind.sparseVector, firstSlot + row), packSparse(sparse.at(row))];
    for (let row = 0; row < metadata.length; row++) {
      if (metadata[row]) yield [key(this.space, Kind.metadata, firstSlot + row), metadata[row]];
    }
    const firstPage = this.#pageOf(firstSlot);
    for (let at = 0; at < pageEnds.length; at++) {
      const page = pages.subarray(at === 0 ? 0 : pageEnds[at - 1], pageEnds[at]);
      yield [key(this.space, Kind.vectors, firstPage + at), page];
    }
  }

  async remove(slots: Uint32Array): Promise<void> {
    const { removals, rowBytes } = this.head;
    const bytes = new Uint8Array(slots.buffer, slots.byteOffset, slots.byteLength);
    await this.commit(
      { ...this.#advanced(), removals: removals + 1, rowBytes: rowBytes + bytes.length },
      [[key(this.space, Kind.removals, removals), bytes]],
    );
  }

  /** Every write's record and its first slot, in order and several at a time. */
  async *ids(): AsyncGenerator<[firstSlot: number, record: IdRecord][]> {
    let due = 0;
    for await (const entries of this.records.read(kindRange(this.space, Kind.ids))) {
      yield entries.map(([stored, value]) => {
        if (numberOf(stored) !== due)
          throw corrupt(`the record of ids from slot ${due} on is missing`);
        const record = unpackAs<IdRecord>(
          value,
          ID_RECORD,
          `the record of ids from slot ${due} on`,
        );
        this.#described.add(due, record);
        due += record.count;
        return [due - record.count, record];
      });
    }
  }

  /** The slots that have been deleted. */
  async *removals(): AsyncGenerator<Uint32Array> {
    let count = 0;
    for await (const entries of this.records.read(kindRange(this.space, Kind.removals))) {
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

  #pageOf(slot: number): number {
    return Math.floor(slot / this.head.pageRows);
  }

  /** An earlier version of the last page passes its checksum, and LevelDB may serve one if it is damaged. */
  #checkPage(number: number, page: Buffer | undefined, slots: number): Buffer {
    const first = number * this.head.pageRows;
    const isWhole =
      page &&
      page.length >= 8 &&
      page.readUInt32LE() === first &&
      page.readUInt16LE(4) >= Math.min(this.head.pageRows, slots - first);
    if (!isWhole)
      throw corrupt(`page ${number} of the vectors is ${page ? 'not whole' : 'missing'}`);
    return page;
  }

  /** The pages that hold the slots from `first` up to `end`, several at a time, and how far each lot reaches. */
  async *pages(first: number, end: number): AsyncGenerator<[pages: Buffer, reached: number]> {
    if (first >= end) return;
    const { slots } = this.head;
    let due = this.#pageOf(first);
    const endPage = this.#pageOf(end - 1) + 1;
    for await (const entries of this.records.read(
      numberRange(this.space, Kind.vectors, due, endPage),
    )) {
      if (numberOf(entries[entries.length - 1][0]) !== due + entries.length - 1) break;
      entries.forEach(([, page]) => this.#checkPage(due++, page, slots));
      yield [
        Buffer.concat(entries.map(([, page]) => page)),
        Math.min(end, due * this.head.pageRows),
      ];
    }
    if (due !== endPage) throw corrupt(`a page of vectors from number ${due} on is missing`);
  }

  /** The pages that hold some slots, end to end in ascending order. */
  async pagesOf(slots: Iterable<number>): Promise<Buffer> {
    const [distinct, stored] = [new Set<number>(), this.head.slots];
    for (const slot of slots) distinct.add(this.#pageOf(slot));
    const numbers = [...Uint32Array.from(distinct).sort()];
    const pages = await this.records.getMany(
      numbers.map((page) => key(this.space, Kind.vectors, page)),
    );
    return Buffer.concat(pages.map((page, at) => this.#checkPage(numbers[at], page, stored)));
  }

  /** The packed metadata of some slots. */
  async metadataOf(slots: ArrayLike<number>): Promise<(Buffer | undefined)[]> {
    const described = Array.from(slots).filter((slot) => this.#described.has(slot));
    const found = await this.records.getMany(
      described.map((slot) => key(this.space, Kind.metadata, slot)),
    );
    if (found.includes(undefined)) throw missingMetadata(described[found.indexOf(undefined)]);
    let next = 0;
    return Array.from(slots, (slot) => (this.#described.has(slot) ? found[next++] : undefined));
  }

  /** The packed metadata that the slots from `first` up to `end` have. */
  async *metadata(first: number, end: number): AsyncGenerator<[slot: number, packed: Buffer][]> {
    let due = this.#described.next(first, end);
    for await (const entries of this.records.read(
      numberRange(this.space, Kind.metadata, first, end),
    )) {
      yield entries.map(([stored, packed]) => {
        if (numberOf(stored) !== due) throw missingMetadata(due);
        due = this.#described.next(due + 1, end);
        return [numberOf(stored), packed];
      });
    }
    if (due !== end) throw missingMetadata(due);
  }

  async sparseVectorsOf(slots: ArrayLike<number>): Promise<SparseRecord[]> {
    const keys = Array.from(slots, (slot) => key(this.space, Kind.sparseVector, slot));
    return (await this.records.getMany(keys)).map((record, at) => sparseIn(slots[at], record));
  }

  /** The sparse vector of every slot, in order and several at a time. */
  async *sparseVectors(): AsyncGenerator<SparseRecord[]> {
    const { slots } = this.head;
    let due = 0;
    for await (const entries of this.records.read(
      numberRange(this.space, Kind.sparseVector, 0, slots),
    ))
      yield entries.map(([stored, record]) =>
        sparseIn(due, numberOf(stored) === due++ ? record : undefined),
      );
    if (due !== slots) sparseIn(due, undefined);
  }

  /** Deletes everything in the collection's space. */
  purge(): Promise<void> {
    return this.records.purge(spaceRange(this.space));
  }
}
