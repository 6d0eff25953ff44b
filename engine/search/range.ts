// The edge of a range search. Compact rows give distances with a small error, so a hit that close
// to `maxDistance` is measured again on its stored vector before it is kept or dropped.
import type { CollectionSettings } from '../input/settings.js';
import type { Store } from '../store/store.js';
import type { Hit } from '../types.js';
import type { Planned } from './executor.js';
import { HitReader } from './hits.js';

type Measured = Pick<Hit, 'distance'>;

/** The most by which a compact row differs from its vector, as a share of that vector's length. */
function rowError({ dimension, index }: CollectionSettings, { plan, counts }: Planned): number {
  if (counts.entries === 0 || (plan.kind === 'exact' && plan.source === 'disk')) return 0;
  if (index.rerank === 'int8') return Math.sqrt(dimension) / 250;
  return index.rerank === 'f16' ? 2 ** -11 : 0;
}

/** Tells whether a hit of this query may belong on the other side of `maxDistance`. */
export function edgeTest(
  settings: CollectionSettings,
  planned: Planned,
  query: Float32Array,
  hits: Measured[],
  maxDistance: number,
): (hit: Measured) => boolean {
  const error = rowError(settings, planned);
  if (error === 0 || hits.length === 0 || !Number.isFinite(maxDistance)) return () => false;
  const radius = Math.abs(maxDistance);
  const margins = {
    l2: () => error * (Math.sqrt(query.reduce((sum, value) => sum + value * value, 0)) + radius),
    cosine: () => error * (Math.sqrt(2 * radius) + error),
    // The rows' lengths are unknown here, so the largest product stands in for them.
    dot: () => 2 * error * Math.max(radius, Math.abs(hits[0].distance)),
  };
  const margin = margins[settings.metric]();
  return ({ distance }) => Math.abs(distance - maxDistance) <= margin;
}

/** Gives some hits of one query their exact distances. */
export async function remeasure(
  store: Store,
  query: Float32Array,
  hits: Map<number, Measured>,
): Promise<void> {
  const slots = Uint32Array.from(hits.keys());
  for (let first = 0; first < slots.length; first += store.readRows) {
    const some = slots.subarray(first, first + store.readRows);
    const pages = await store.rows.pagesOf(some);
    const { numbers, text } = await store.table.rerank(
      query,
      some,
      Uint32Array.of(some.length),
      pages,
      some.length,
    );
    const order: number[] = [];
    new HitReader(numbers, text)
      .next(Infinity, order)
      .forEach(({ distance }, at) => ((hits.get(order[at]) as Measured).distance = distance));
  }
}

export function within<Found extends Measured>(hits: Found[], maxDistance: number): Found[] {
  return hits.filter((hit) => hit.distance <= maxDistance);
}
