// The rows of one collection. They are only ever added to: a row that is written again takes a new
// slot, and one that is deleted is named in a record of removals.
import type { Head } from './head.js';
import { key, Kind, kindRange, numberOf, numberRange, spaceRange } from './keys.js';
import { pack, unpack } from './packing.js';
import type { Change, Records } from './records.js';
import { corrupt } from './storage-error.js';

/** Rows for the next slots, in their stored forms. */
export interface NewRows {
  count: number;
  ids: Buffer;
  /** The pages end to end. The first replaces the last stored page, unless that was full. */
  pages: Buffer;
  pageEnds: Uint32Array;
  /** Empty if no row has any. */
  metadata: (Uint8Array | undefined)[];
}

interface IdRecord {
  sequence: number;
  /** When the rows were written, in milliseconds since 1970. */
  time: number;
  ids: Buffer;
}

const NOTHING = Buffer.alloc(0);

export class RowRecords<Index> {
  /** The last page while it has room, so that a small write need not read it back. */
  #openPage: Buffer = NOTHING;

  constructor(
    readonly records: Records,
    readonly space: number,
    public head: Head<Index>,
  ) {}

  static async open<Index>(records: Records, space: number): Promise<RowRecords<Index>> {
    const stored = await records.get(key(space, Kind.head));
    if (stored === undefined) throw corrupt('the head record of a collection is missing');
    const rows = new RowRecords(records, space, unpack<Head<Index>>(stored));
    const { slots, pageRows } = rows.head;
    if (slots % pageRows !== 0) rows.#openPage = await rows.pagesOf([slots - 1]);
    return rows;
  }

  get openPage(): Buffer {
    return this.#openPage;
  }

  /** Writes the changes and the head that goes with them, as one step. */
  async commit(update: Partial<Head<Index>>, ...changes: Iterable<Change>[]): Promise<void> {
    const head = { ...this.head, ...update };
    const last: Change = [key(this.space, Kind.head), pack(head)];
    await this.records.write(
      (function* () {
        for (const some of changes) yield* some;
        yield last;
      })(),
    );
    this.head = head;
  }

  /** Stores rows, in one step with `also` and its changes to the head. */
  async append(rows: NewRows, update: Partial<Head<Index>>, also: Change[]): Promise<void> {
    const { slots, pageRows, sequence, metadataRows, rowBytes } = this.head;
    const record: IdRecord = { sequence: sequence + 1, time: Date.now(), ids: rows.ids };
    const metadata = rows.metadata.filter((packed) => packed !== undefined);
    const metadataBytes = metadata.reduce((sum, packed) => sum + packed.length, 0);
    await this.commit(
      {
        ...update,
        sequence: record.sequence,
        slots: slots + rows.count,
        metadataRows: metadataRows + metadata.length,
        rowBytes:
          rowBytes + rows.ids.length + rows.pages.length - this.#openPage.length + metadataBytes,
      },
      [[key(this.space, Kind.ids, slots), pack(record)], ...also],
      this.#rowChanges(rows, slots),
    );
    const isFull = this.head.slots % pageRows === 0;
    this.#openPage = isFull ? NOTHING : Buffer.from(rows.pages.subarray(rows.pageEnds.at(-2) ?? 0));
  }

  *#rowChanges({ pages, pageEnds, metadata }: NewRows, firstSlot: number): Generator<Change> {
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
    const { sequence, removals, rowBytes } = this.head;
    const bytes = new Uint8Array(slots.buffer, slots.byteOffset, slots.byteLength);
    await this.commit(
      { sequence: sequence + 1, removals: removals + 1, rowBytes: rowBytes + bytes.length },
      [[key(this.space, Kind.removals, removals), bytes]],
    );
  }

  /** Every slot's encoded id, in order. */
  async *ids(): AsyncGenerator<Buffer> {
    for await (const entries of this.records.read(kindRange(this.space, Kind.ids))) {
      yield Buffer.concat(entries.map(([, value]) => unpack<IdRecord>(value).ids));
    }
  }

  /** The slots that have been deleted. */
  async *removals(): AsyncGenerator<Uint32Array> {
    let count = 0;
    for await (const entries of this.records.read(kindRange(this.space, Kind.removals))) {
      count += entries.length;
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

  /** The pages that hold the slots from `first` up to `end`, several at a time, and how far each lot reaches. */
  async *pages(first: number, end: number): AsyncGenerator<[pages: Buffer, reached: number]> {
    if (first >= end) return;
    let due = this.#pageOf(first);
    const endPage = this.#pageOf(end - 1) + 1;
    for await (const entries of this.records.read(
      numberRange(this.space, Kind.vectors, due, endPage),
    )) {
      if (numberOf(entries[entries.length - 1][0]) !== due + entries.length - 1) break;
      due += entries.length;
      yield [
        Buffer.concat(entries.map(([, page]) => page)),
        Math.min(end, due * this.head.pageRows),
      ];
    }
    if (due !== endPage) throw corrupt(`a page of vectors from number ${due} on is missing`);
  }

  /** The pages that hold some slots, end to end in ascending order. */
  async pagesOf(slots: Iterable<number>): Promise<Buffer> {
    const distinct = new Set<number>();
    for (const slot of slots) distinct.add(this.#pageOf(slot));
    const numbers = [...Uint32Array.from(distinct).sort()];
    const pages = await this.records.getMany(
      numbers.map((page) => key(this.space, Kind.vectors, page)),
    );
    const missing = pages.indexOf(undefined);
    if (missing >= 0) throw corrupt(`page ${numbers[missing]} of the vectors is missing`);
    return Buffer.concat(pages as Buffer[]);
  }

  /** The packed metadata of some slots. */
  async metadataOf(slots: ArrayLike<number>): Promise<(Buffer | undefined)[]> {
    if (this.head.metadataRows === 0) return Array.from(slots, () => undefined);
    return this.records.getMany(Array.from(slots, (slot) => key(this.space, Kind.metadata, slot)));
  }

  /** The packed metadata that the slots from `first` up to `end` have. */
  async *metadata(first: number, end: number): AsyncGenerator<[slot: number, packed: Buffer][]> {
    for await (const entries of this.records.read(
      numberRange(this.space, Kind.metadata, first, end),
    )) {
      yield entries.map(([stored, packed]) => [numberOf(stored), packed]);
    }
  }

  /** Deletes everything in the collection's space. */
  purge(): Promise<void> {
    return this.records.purge(spaceRange(this.space));
  }
}
