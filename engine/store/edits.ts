// The writes that first have to read. Each runs while no other change is being made.
import { missingRow, overLimit } from '../errors.js';
import { type Batch, holding } from '../input/batch.js';
import type { CompiledFilter } from '../input/filter.js';
import { decodeIds } from '../input/ids.js';
import { joinRows, type VectorRows } from '../input/vector-rows.js';
import { LIMITS } from '../limits.js';
import { denseVectorsOf, recordsOf, vectorsOf } from './reading.js';
import type { Selections } from './selections.js';
import { NO_SLOT, type Store } from './store.js';

/** The slots of encoded ids, every one of which must have a row. */
export async function liveSlots(store: Store, ids: Buffer): Promise<Uint32Array> {
  const slots = await store.table.findSlots(ids);
  const missing = slots.indexOf(NO_SLOT);
  if (missing >= 0) throw missingRow(decodeIds(ids)[missing]);
  return slots;
}

async function sparseVectorsOf(store: Store, slots: Uint32Array): Promise<VectorRows> {
  const parts: VectorRows[] = [];
  for (let first = 0, bytes = 0, step; first < slots.length; first += step) {
    const part = await vectorsOf(store, slots.subarray(first, first + (step = store.readRows)));
    if ((bytes += part.byteLength) > LIMITS.batchBytes)
      throw overLimit(
        `the vectors of these rows are over the limit of ${LIMITS.batchBytes >> 20} MiB. Update fewer at a time.`,
      );
    parts.push(part);
  }
  return joinRows(parts);
}

/** The vectors of such ids. Dense ones are copied into `out`. */
export async function readVectors(
  store: Store,
  ids: Buffer,
  out: Float32Array,
): Promise<VectorRows> {
  const slots = await liveSlots(store, ids);
  if (store.postingLists) return sparseVectorsOf(store, slots);
  for (let first = 0; first < slots.length; first += store.readRows) {
    out.set(
      await denseVectorsOf(store, slots.subarray(first, first + store.readRows)),
      first * store.settings.dimension,
    );
  }
  return out;
}

/** Writes rows again with new metadata, since a slot's metadata never changes. */
export async function rewriteMetadata(store: Store, batch: Batch): Promise<void> {
  const kept = store.rows.head.coded
    ? { records: await recordsOf(store, await liveSlots(store, batch.ids)) }
    : holding(await readVectors(store, batch.ids, batch.vectors));
  await store.append({ ...batch, ...kept });
}

/** Gives how many of the encoded ids there were rows for. */
export async function removeIds(store: Store, ids: Buffer): Promise<number> {
  const found = (await store.table.findSlots(ids)).slice().sort();
  const slots = found.filter((slot, at) => slot !== NO_SLOT && slot !== found[at - 1]);
  await store.remove(slots);
  return slots.length;
}

export async function removeMatching(
  selections: Selections,
  filter: CompiledFilter,
): Promise<number> {
  await selections.fields.requireExclusively(filter.paths);
  return selections.using(filter, async ({ rows, count }) => {
    await selections.store.remove(rows.slots(0, count));
    return count;
  });
}
