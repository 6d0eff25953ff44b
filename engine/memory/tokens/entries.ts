// The entries of a token memory, as the rows of a collection. A row's id holds a serial number and
// its token, so that a lookup reads nothing but the hits.
import type { TokenNeighbours } from '../../../rust-kernels/index.js';
import { overLimit } from '../../errors.js';
import type { Batch } from '../../input/batch.js';
import { decodeIds, encodeIds } from '../../input/ids.js';
import { LIMITS } from '../../limits.js';
import { liveSlots } from '../../store/edits.js';
import { copiesOf, SLICE, slotsOf } from '../../store/reading.js';
import type { Hit, Id } from '../../types.js';
import type { Part } from '../home.js';
import type { Entries } from './input.js';

const TOKENS = LIMITS.token + 1;

export const tokenOf = (id: Id): number => (id as number) % TOKENS;

/** Rows are only appended and compaction keeps their order, so the last has the highest serial number. */
export function nextSerial({ current }: Part): Promise<number> {
  return current.using(async ({ table, counts }) => {
    if (counts.slots === 0) return 0;
    const [last] = decodeIds(await table.findIds(Uint32Array.of(counts.slots - 1)));
    return Math.floor((last as number) / TOKENS) + 1;
  });
}

export function batchFrom({ keys, tokens, metadata }: Entries, firstSerial: number): Batch {
  if (firstSerial + tokens.length > LIMITS.slots)
    throw overLimit(
      `a token memory takes at most ${LIMITS.slots} entries in its life. Copy it to a new one.`,
    );
  const ids = encodeIds(Array.from(tokens, (token, at) => (firstSerial + at) * TOKENS + token));
  return { count: tokens.length, ids, vectors: keys, metadata };
}

/** Ascending. */
export function liveIds({ current }: Part): Promise<Float64Array> {
  return current.using(async (store) => {
    const live = await store.filters.select();
    const ids = new Float64Array(live.count);
    let filled = 0;
    for (const slots of slotsOf(live)) {
      ids.set(decodeIds(await store.table.findIds(slots)) as number[], filled);
      filled += slots.length;
    }
    live.free();
    return ids.sort();
  });
}

/** The rows of ascending ids, which nothing may remove meanwhile. */
export async function* batchesOf({ current }: Part, ids: Float64Array): AsyncGenerator<Batch> {
  const { dimension } = current.store.settings;
  const step = Math.min(SLICE.rows, Math.ceil(SLICE.bytes / (4 * dimension)));
  for (let first = 0; first < ids.length; first += step) {
    const encoded = encodeIds([...ids.subarray(first, first + step)]);
    yield* await current.using(async (store) => {
      const batches: Batch[] = [];
      for await (const batch of copiesOf(store, await liveSlots(store, encoded)))
        batches.push(batch);
      return batches;
    });
  }
}

export function neighboursOf(results: Hit[][], { adapter }: { adapter: unknown }): TokenNeighbours {
  const total = results.reduce((sum, { length }) => sum + length, 0);
  // One buffer, because making one costs a step more than filling it.
  const { buffer } = new Float64Array(2 * total + results.length);
  const distances = new Float64Array(buffer, 0, total);
  const tokens = new Uint32Array(buffer, 8 * total, total);
  const counts = new Uint32Array(buffer, 12 * total, results.length);
  results.forEach(({ length }, at) => (counts[at] = length));
  let at = 0;
  for (const hits of results)
    for (const { id, distance } of hits) {
      tokens[at] = tokenOf(id);
      distances[at++] = distance;
    }
  return { counts, tokens, distances, isCosine: adapter !== undefined };
}
