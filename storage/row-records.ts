// The rows of one collection. They are only ever added to: a row that is written again takes a new
// slot, and one that is deleted is named in a record of removals.
import { type Head, headShape, type Position } from './head.js';
import { describedBits, ID_RECORD, type IdRecord } from './id-record.js';
import { key, Kind, kindRange, numberOf } from './keys.js';
import { pack } from './packing.js';
import type { Change, Records } from './records.js';
import { RowReplay } from './row-replay.js';
import type { Shape } from './shapes.js';
import { packSparse, type SparseRecord } from './sparse-record.js';
import { corrupt } from './storage-error.js';
import { unpackAs } from './unpacking.js';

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

export class RowRecords<Index> {
  /** The last page while it has room, so that a small write need not read it back. */
  #openPage: Buffer = NOTHING;
  #lastCommit: Promise<unknown> = Promise.resolve();
  /** The slots before this have expired, which the next commit records. */
  floor = 0;
  /** Of the write that is being made, in a replica. Only a change to the rows records it. */
  position: Position | undefined;

  constructor(
    readonly records: Records,
    readonly space: number,
    public head: Head<Index>,
  ) {}

  static async open<Index>(
    records: Records,
    space: number,
    index: Shape,
  ): Promise<RowRecords<Index>> {
    const stored = await records.get(key(space, Kind.head));
    const head = unpackAs<Head<Index>>(stored, headShape(index), 'the head record');
    const rows = new RowRecords(records, space, head);
    const { slots, pageRows } = head;
    const last = (await records.readAll({ ...kindRange(space, Kind.ids), reverse: true }, 1)).at(0);
    const count = last && unpackAs<IdRecord>(last[1], ID_RECORD, 'a record of ids').count;
    if (slots !== (last && count ? numberOf(last[0]) + count : 0))
      throw corrupt('the last record of ids does not match the head record');
    if (slots % pageRows !== 0) rows.#openPage = await rows.replay.pages(slots - 1, slots);
    return rows;
  }

  get openPage(): Buffer {
    return this.#openPage;
  }

  /** Frees its memory. No row may be added afterwards. */
  forgetOpenPage(): void {
    this.#openPage = NOTHING;
  }

  /** Reads the rows as they are now. */
  get replay(): RowReplay {
    return new RowReplay(this.records, this.space, this.head);
  }

  /** Writes the changes and the head that goes with them, as one step, after any earlier commit. */
  commit(update: Partial<Head<Index>>, ...changes: Iterable<Change>[]): Promise<void> {
    const committed = this.#lastCommit.then(() => this.#commit(update, changes));
    this.#lastCommit = committed.catch(() => undefined);
    return committed;
  }

  async #commit(update: Partial<Head<Index>>, changes: Iterable<Change>[]): Promise<void> {
    const head = Object.assign(
      { ...this.head, floor: Math.max(this.head.floor, this.floor) },
      update,
    );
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
    const sequence = head.sequence + 1;
    return (position ?? head.position) ? { sequence, position } : { sequence };
  }

  /** The next record of removals. */
  #removal(slots: Uint32Array): Change {
    const bytes = new Uint8Array(slots.buffer, slots.byteOffset, slots.byteLength);
    return [key(this.space, Kind.removals, this.head.removals), bytes];
  }

  /** Stores rows, in one step with `also`, its changes to the head and the removal of some slots. */
  async append(
    rows: NewRows,
    update: Partial<Head<Index>>,
    also: Change[],
    removed?: Uint32Array,
  ): Promise<void> {
    const { slots, pageRows, sequence, metadataRows, rowBytes, removals } = this.head;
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
    const counts = {
      slots: slots + rows.count,
      metadataRows: metadataRows + metadata.length,
      rowBytes: rowBytes + ids.length + vectorBytes + metadataBytes + (removed?.byteLength ?? 0),
      removals: removed ? removals + 1 : removals,
    };
    await this.commit(
      Object.assign(counts, update, this.#advanced()),
      [[key(this.space, Kind.ids, slots), pack(record)], ...also],
      this.#rowChanges(rows, slots),
      removed ? [this.#removal(removed)] : [],
    );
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
    const firstPage = Math.floor(firstSlot / this.head.pageRows);
    for (let at = 0; at < pageEnds.length; at++) {
      const page = pages.subarray(at === 0 ? 0 : pageEnds[at - 1], pageEnds[at]);
      yield [key(this.space, Kind.vectors, firstPage + at), page];
    }
  }

  async remove(slots: Uint32Array): Promise<void> {
    const { removals, rowBytes } = this.head;
    await this.commit(
      { ...this.#advanced(), removals: removals + 1, rowBytes: rowBytes + slots.byteLength },
      [this.#removal(slots)],
    );
  }
}
