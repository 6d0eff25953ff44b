// The writes that first have to read. Each runs while no other change is being made.
import { missingRow } from '../errors.js';
import { type Batch, holding, vectorsIn } from '../input/batch.js';
import type { CompiledFilter } from '../input/filter.js';
import { decodeIds } from '../input/ids.js';
import { checkBytes } from '../input/values.js';
import { joinRows, type VectorRows } from '../input/vector-rows.js';
import { copiesOf } from './reading.js';
import type { Store } from './store.js';

const NO_SLOT = 0xffffffff;

/** The slots of encoded ids, every one of which must have a row. */
export async function liveSlots(store: Store, ids: Buffer): Promise<Uint32Array> {
  const slots = await store.table.findSlots(ids);
  const missing = slots.indexOf(NO_SLOT);
  if (missing >= 0) throw missingRow(decodeIds(ids)[missing]);
  return slots;
}

/** Writes rows again with new metadata, since a slot's metadata never changes. */
export async function rewriteMetadata(store: Store, batch: Batch): Promise<void> {
  const vectors: VectorRows[] = [];
  const records: Buffer[] = [];
  let bytes = 0;
  for await (const copy of copiesOf(store, await liveSlots(store, batch.ids))) {
    if (copy.records) records.push(copy.records);
    else vectors.push(vectorsIn(copy));
    bytes += vectorsIn(copy).byteLength;
    checkBytes(bytes, 'the vectors of these rows', 'Update fewer at a time.');
  }
  const kept =
    records.length > 0 ? { records: Buffer.concat(records) } : holding(joinRows(vectors));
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
  store: Store,
  filter: CompiledFilter | undefined,
): Promise<number> {
  const selection = await store.filters.select(filter);
  const slots = selection.slots(0, selection.count);
  selection.free();
  await store.remove(slots);
  return slots.length;
}
