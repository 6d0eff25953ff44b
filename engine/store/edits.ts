// The writes that first have to read. Each runs while no other change is being made.
import { unpackPart } from '../../storage/unpacking.js';
import { missingRow, show } from '../errors.js';
import { type Batch, holding, metadataBytes, vectorsIn } from '../input/batch.js';
import { decodeIds, encodeIds } from '../input/ids.js';
import { packMetadata } from '../input/metadata.js';
import { applyPatch, type Patch } from '../input/patch.js';
import type { Target } from '../input/target.js';
import { checkBytes, checkCount, type Fields } from '../input/values.js';
import { joinRows } from '../input/vector-rows.js';
import { LIMITS } from '../limits.js';
import { copiesOf } from './reading.js';
import type { Store } from './store.js';

const NO_SLOT = 0xffffffff;
const FEWER = 'Update fewer at a time.';

/** The slots of encoded ids, every one of which must have a row. */
export async function liveSlots(store: Store, ids: Buffer): Promise<Uint32Array> {
  const slots = await store.table.findSlots(ids);
  const missing = slots.indexOf(NO_SLOT);
  if (missing >= 0) throw missingRow(decodeIds(ids)[missing]);
  return slots;
}

/** Ascending, each once. An id that has no row is passed over. */
async function slotsIn(store: Store, { ids, filter }: Target): Promise<Uint32Array> {
  if (ids) {
    const found = (await store.table.findSlots(encodeIds(ids))).slice().sort();
    return found.filter((slot, at) => slot !== NO_SLOT && slot !== found[at - 1]);
  }
  const selection = await store.filters.select(filter);
  const slots = selection.slots(0, selection.count);
  selection.free();
  return slots;
}

/**
 * Writes rows again with their vectors and codes, since a slot's metadata never changes. `describe`
 * gives the new metadata of some of them, from the one at `first` on.
 */
async function rewrite(
  store: Store,
  slots: Uint32Array,
  describe: (rows: Batch, first: number) => Batch['metadata'],
): Promise<void> {
  const copies: Batch[] = [];
  const metadata: Batch['metadata'] = [];
  let bytes = 0;
  for await (const copy of copiesOf(store, slots)) {
    const changed = { ...copy, metadata: describe(copy, metadata.length) };
    bytes += vectorsIn(changed).byteLength + metadataBytes(changed);
    checkBytes(bytes, 'the vectors and metadata of these rows', FEWER);
    for (let row = 0; row < copy.count; row++) metadata.push(changed.metadata[row]);
    copies.push(changed);
  }
  const ids = Buffer.concat(copies.map((copy) => copy.ids));
  const kept = store.rows.head.coded
    ? {
        ...holding(new Float32Array()),
        records: Buffer.concat(copies.flatMap(({ records }) => records ?? [])),
      }
    : { ...holding(joinRows(copies.map(vectorsIn))), sources: slots };
  await store.append({ count: slots.length, ids, metadata, ...kept });
}

export async function rewriteMetadata(store: Store, updates: Batch): Promise<void> {
  const slots = await liveSlots(store, updates.ids);
  await rewrite(store, slots, ({ count }, first) => updates.metadata.slice(first, first + count));
}

/** Gives how many rows there were. */
export async function patchRows(store: Store, target: Target, patch: Patch): Promise<number> {
  const slots = await slotsIn(store, target);
  checkCount(slots.length, 'rows to patch', LIMITS.batchRows, FEWER);
  const patched = ({ ids, metadata }: Batch): Batch['metadata'] =>
    decodeIds(ids).map((id, row) => {
      const describe = (): string => `the row with id ${show(id)}`;
      const packed = metadata[row] as Buffer | undefined;
      const old = packed && unpackPart<Fields>(packed, 0, packed.length, 'the metadata of a row');
      return packMetadata(applyPatch(old, patch, describe), describe);
    });
  if (slots.length > 0) await rewrite(store, slots, patched);
  return slots.length;
}

/** Gives how many rows there were. */
export async function removeRows(store: Store, target: Target): Promise<number> {
  const slots = await slotsIn(store, target);
  await store.remove(slots);
  return slots.length;
}

/** Removes some rows and adds others in one step. Gives how many it removed. */
export async function replaceRows(store: Store, target: Target, rows: Batch): Promise<number> {
  if (rows.count === 0) return removeRows(store, target);
  const slots = await slotsIn(store, target);
  await store.append(rows, slots.length > 0 ? slots : undefined);
  return slots.length;
}
