// Reads stored rows by their slots.
import { unpackAs } from '../../storage/shapes.js';
import { type Batch, holding } from '../input/batch.js';
import { decodeIds } from '../input/ids.js';
import { joinSparse, vectorAt, type VectorRows } from '../input/vector-rows.js';
import type { AnyVector, Metadata, StoredRow } from '../types.js';
import type { Store } from './store.js';
import { METADATA } from './stored-shapes.js';

export function unpackMetadata(packed: Uint8Array | undefined): Metadata | undefined {
  return packed && unpackAs<Metadata>(packed, METADATA, 'the metadata of a row');
}

export async function recordsOf({ table, rows }: Store, slots: Uint32Array): Promise<Buffer> {
  return table.readRecords(await rows.pagesOf(slots), slots);
}

/** As they were stored, or else what their codes stand for. */
export async function denseVectorsOf(store: Store, slots: Uint32Array): Promise<Float32Array> {
  const { table, rows } = store;
  return rows.head.coded
    ? table.reconstruct(await recordsOf(store, slots))
    : table.readVectors(await rows.pagesOf(slots), slots);
}

export function vectorsOf(store: Store, slots: Uint32Array): Promise<VectorRows> {
  return store.postingLists
    ? store.rows.sparseVectorsOf(slots).then(joinSparse)
    : denseVectorsOf(store, slots);
}

/** Rows of ascending slots, in the form in which another store would take them. */
export async function batchOf(store: Store, slots: Uint32Array): Promise<Batch> {
  const { coded } = store.rows.head;
  const [ids, metadata, vectors, records] = await Promise.all([
    store.table.findIds(slots),
    store.rows.metadataOf(slots),
    coded ? new Float32Array() : vectorsOf(store, slots),
    coded ? recordsOf(store, slots) : undefined,
  ]);
  return {
    count: slots.length,
    ids,
    metadata,
    ...holding(vectors),
    records,
    times: store.times?.ofBatch(slots),
  };
}

export async function rowsOf(store: Store, slots: Uint32Array): Promise<StoredRow<AnyVector>[]> {
  const { dimension } = store.settings;
  const rows: StoredRow<AnyVector>[] = [];
  // A write may change it meanwhile.
  const { readRows } = store;
  for (let first = 0; first < slots.length; first += readRows) {
    const some = slots.subarray(first, first + readRows);
    const [ids, vectors, metadata] = await Promise.all([
      store.table.findIds(some),
      vectorsOf(store, some),
      store.rows.metadataOf(some),
    ]);
    decodeIds(ids).forEach((id, row) => {
      const vector = vectorAt(vectors, row, dimension);
      rows.push({ id, vector, metadata: unpackMetadata(metadata[row]) });
    });
  }
  return rows;
}
