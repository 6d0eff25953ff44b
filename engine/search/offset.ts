// The pages of a search. An approximate, fused or diverse search for more hits may start with other
// rows than one for fewer, so skipping its first hits would repeat some rows and lose others. Instead,
// the pages are cut from one list: the best k, then the others among the best 2k, 4k and so on.
import type { RequestOf } from '../calls/descriptions.js';
import { LIMITS } from '../limits.js';
import type { Group } from './groups.js';
import { spellScalar } from './order.js';

type Search = RequestOf<'search'>;

/** Whether the best hits are the first of any longer list of them. */
function hasFixedOrder({ query, exact, diversity }: Search): boolean {
  if (diversity > 0) return false;
  return query.vector === undefined || (exact && query.text === undefined);
}

function byBestHit({ hits: [a] }: Group, { hits: [b] }: Group): number {
  return (b.score ?? 0) - (a.score ?? 0) || (a.score === undefined ? a.distance - b.distance : 0);
}

export async function groupsAtOffset(
  request: Search,
  best: (count: number) => Promise<Group[]>,
): Promise<Group[]> {
  const { k, offset, groupBy, diversity } = request;
  const most = groupBy || diversity > 0 ? LIMITS.groups : LIMITS.k;
  const listed = new Map<string, Group>();
  let count = hasFixedOrder(request) ? offset + k : k;
  for (; listed.size < offset + k; count = Math.min(most, 2 * count)) {
    const groups = await best(count);
    for (const group of groups) {
      const key = spellScalar(group.value);
      if (listed.size < count && !listed.has(key)) listed.set(key, group);
    }
    if (groups.length < count) break;
  }
  const page = [...listed.values()].slice(offset, offset + k).filter(({ hits }) => hits.length > 0);
  return diversity > 0 ? page : page.sort(byBestHit);
}
