// Reads rows from a store's table: as callers get them, and as another store would take them.
import { setImmediate } from 'node:timers/promises';
import type { Packed, Selection } from '../../rust-kernels/index.js';
import { Column } from '../calls/fields.js';
import { throwIfAborted } from '../errors.js';
import { type Batch, holding } from '../input/batch.js';
import { freeBytesOf, type Room } from '../input/room.js';
import { checkCount } from '../input/values.js';
import { joinSparse, type SparseRows } from '../input/vector-rows.js';
import { LIMITS } from '../limits.js';
import { Lock } from '../runtime/lock.js';
import { mayRunInline } from '../runtime/turns.js';
import type { AnyVector, Hit, Stored, StoredRow, StoredSparseVector } from '../types.js';
import { HitReader, INLINE, inlineBytes, PackedBytes } from './packed.js';
import type { Store } from './store.js';

type Row = StoredRow<AnyVector>;
type Found = Hit<AnyVector>[][];
/** One for each id, which is undefined if the id has no row. */
type Rows = (Row | undefined)[];

/** Rows are read this many at a time, or fewer if they would take more bytes than this. */
export const SLICE = { rows: 4096, bytes: 2 << 20 };
/** The event loop gets a turn after this many hits have been made into objects. */
const HITS_PER_TURN = 50_000;
const FEWER_ROWS = 'Ask for fewer rows at a time.';

/** Answers of more than a slice are read one by one, so that callers can let go of the earlier ones. */
const largeAnswers = new Lock();

function readerOf({ settings }: Store, { bytes, text }: Packed): HitReader {
  return new HitReader(new PackedBytes(bytes), text, settings);
}

export function rowOf({ id, vector, metadata }: Hit<AnyVector>): Row {
  return { id, vector: vector as Stored<AnyVector>, metadata };
}

/** The slots of a selection from `first` on, a slice at a time. */
export function* slotsOf(selection: Selection, first = 0): Generator<Uint32Array> {
  for (let slots; (slots = selection.slots(first, SLICE.rows)).length > 0;) {
    yield slots;
    first = slots[slots.length - 1] + 1;
  }
}

/** The ids and columns of the first of some slots: as many as make a slice, and at least one. */
export async function readSome(
  store: Store,
  slots: Uint32Array,
  columns: number = Column.all,
): Promise<Hit<AnyVector>[]> {
  const packed = await store.table.read(slots.subarray(0, SLICE.rows), columns, SLICE.bytes);
  return readerOf(store, packed).next();
}

/** What a call says about the columns of its answer. */
export interface Gathering {
  columns: number;
  room: Room | undefined;
  signal?: AbortSignal;
}

/** Turns packed answers into hits. Columns that were too large to come with them are counted, and then read. */
export async function unpackHits(
  store: Store,
  parts: Packed[],
  { columns, room, signal }: Gathering,
): Promise<Found> {
  const readers = parts.map((part) => readerOf(store, part));
  const bytes = readers.reduce((sum, reader) => sum + reader.columnBytes, 0);
  checkCount(bytes, 'bytes of metadata and vectors in the answer', LIMITS.batchBytes, FEWER_ROWS);
  if (bytes > freeBytesOf(room)) await room?.reserve(bytes);

  const found: Found = [];
  const bare: Hit<AnyVector>[] = [];
  const bareSlots: number[] = [];
  let made = 0;
  for (const reader of readers) {
    while (!reader.isDone) {
      const hits = reader.next(reader.lacksColumns ? bareSlots : undefined);
      found.push(hits);
      if (reader.lacksColumns) for (const hit of hits) bare.push(hit);
      if ((made += 1 + hits.length) >= HITS_PER_TURN) made = await setImmediate(0);
    }
  }
  const slots = Uint32Array.from(bareSlots);
  const fill = async (): Promise<Found> => {
    for (let filled = 0; filled < slots.length;) {
      throwIfAborted(signal);
      for (const { metadata, vector } of await readSome(store, slots.subarray(filled), columns)) {
        const hit = bare[filled++];
        if (columns & Column.metadata) hit.metadata = metadata;
        if (columns & Column.vector) hit.vector = vector;
      }
    }
    return found;
  };
  return bytes > SLICE.bytes && !room ? largeAnswers.hold(fill, signal) : fill();
}

const rowIfAny = ([hit]: Hit<AnyVector>[]): Row | undefined => hit && rowOf(hit);

/** The rows of `count` encoded ids, unless they should be read on another thread. */
export function getNow(
  store: Store,
  ids: Buffer,
  count: number,
  room: Room | undefined,
): Rows | undefined {
  if (count > INLINE.hits || !store.isResident || !mayRunInline()) return undefined;
  const mostBytes = Math.min(INLINE.columnBytes, freeBytesOf(room));
  const text = store.table.getNow(ids, inlineBytes.bytes, mostBytes);
  const reader = text === null ? undefined : new HitReader(inlineBytes, text, store.settings);
  if (!reader || reader.lacksColumns) return undefined;
  const rows: Rows = [];
  while (!reader.isDone) rows.push(rowIfAny(reader.next()));
  return rows;
}

export async function get(store: Store, ids: Buffer, room: Room | undefined): Promise<Rows> {
  const packed = await store.table.get(ids, freeBytesOf(room));
  return (await unpackHits(store, [packed], { columns: Column.all, room })).map(rowIfAny);
}

function sparseRowsIn({ floats, bytes }: PackedBytes): SparseRows {
  const vectors: StoredSparseVector[] = [];
  for (let at = 0; at < floats.length;) {
    const count = bytes.readUInt32LE(4 * at++);
    const indices = new Uint32Array(floats.buffer, floats.byteOffset + 4 * at, count);
    vectors.push({ indices, values: floats.subarray(at + count, (at += 2 * count)) });
  }
  return joinSparse(vectors);
}

/** The rows of some slots, a slice at a time, in the form in which a store takes them. */
export async function* copiesOf(store: Store, slots: Uint32Array): AsyncGenerator<Batch> {
  for (let first = 0; first < slots.length;) {
    const some = slots.subarray(first, first + SLICE.rows);
    const copied = await store.table.copyRows(some, SLICE.bytes);
    const { count, ids, vectors, metadata, metadataEnds, times } = copied;
    first += count;
    const metadataOf = (end: number, row: number): Buffer | undefined => {
      const start = row === 0 ? 0 : metadataEnds[row - 1];
      return end > start ? metadata.subarray(start, end) : undefined;
    };
    const packed = new PackedBytes(vectors);
    yield {
      count,
      ids,
      metadata: metadata.length > 0 ? Array.from(metadataEnds, metadataOf) : [],
      times: times.length > 0 ? times : undefined,
      ...(store.rows.head.coded
        ? { vectors: new Float32Array(), records: vectors }
        : holding(store.settings.sparse ? sparseRowsIn(packed) : packed.floats)),
    };
  }
}
