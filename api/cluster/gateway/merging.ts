// Makes one answer of those of a collection's shards.
import { compareScalars, spellScalar } from '../../../engine/embedded.js';
import { show, unsupported } from '../../../engine/errors.js';
import { LIMITS } from '../../../engine/limits.js';
import type { RequestOf } from '../../../engine/portable.js';
import type {
  AnyVector,
  Explanation,
  Facet,
  Hit,
  IndexStats,
  LearningResult,
  ObservedRecall,
  Stats,
} from '../../../engine/types.js';

type NumberKeys<T> = { [Key in keyof T]-?: T[Key] extends number ? Key : never }[keyof T];

export const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);
const most = (values: number[]): number => Math.max(...values);
const least = (values: number[]): number => Math.min(...values);
const mean = (values: number[]): number => sum(values) / values.length;

/** Some fields of the parts, each made into one number. */
function combined<T, Key extends NumberKeys<T>>(
  parts: T[],
  combine: (values: number[]) => number,
  ...keys: Key[]
): Record<Key, number> {
  const entries = keys.map((key) => [key, combine(parts.map((part) => part[key] as number))]);
  return Object.fromEntries(entries) as Record<Key, number>;
}

/** For the kinds of result that need nothing of their request. There are no parts if no shard was asked. */
export const MERGES = {
  nothing: (): void => undefined,
  number: sum,
  counts: (parts: Record<string, number>[]): Record<string, number> =>
    combined(parts, sum, ...Object.keys(parts[0] ?? { count: 0 })),
};

/** Each part has the commonest `LIMITS.k` values of one shard. */
export function mergeFacets(parts: Facet[][], { field, limit }: RequestOf<'facets'>): Facet[] {
  if (parts.some(({ length }) => length === LIMITS.k))
    throw unsupported(
      `facets cannot count ${show(field)} exactly across shards, since one has ${LIMITS.k} values of it or more. Narrow the filter.`,
    );
  const byValue = new Map<string, Facet>();
  for (const { value, count } of parts.flat()) {
    const key = spellScalar(value);
    byValue.set(key, { value, count: count + (byValue.get(key)?.count ?? 0) });
  }
  const facets = [...byValue.values()];
  facets.sort((a, b) => b.count - a.count || compareScalars(a.value, b.value));
  return facets.slice(0, limit);
}

/** `lists` are each nearest first. Ties keep the order of the shards. */
export function nearest(lists: Hit<AnyVector>[][], k: number): Hit<AnyVector>[] {
  if (lists.length === 1) return lists[0];
  const [next, hits] = [lists.map(() => 0), [] as Hit<AnyVector>[]];
  for (let left = Math.min(k, sum(lists.map(({ length }) => length))); left > 0; left--) {
    let best = -1;
    for (let at = 0; at < lists.length; at++)
      if (
        next[at] < lists[at].length &&
        (best < 0 || lists[at][next[at]].distance < lists[best][next[best]].distance)
      )
        best = at;
    hits.push(lists[best][next[best]++]);
  }
  return hits;
}

/** The plan is that of the shard with the most matching rows. Work and time are summed. */
export function mergeExplanations(parts: Explanation[], k: number): Explanation {
  if (parts.length === 1) return parts[0];
  const [estimates, actuals] = [
    parts.map((part) => part.estimates),
    parts.map((part) => part.actual),
  ];
  const totals = combined(
    estimates,
    sum,
    'matchingRows',
    'lists',
    'rows',
    'candidates',
    'milliseconds',
  );
  const largest = parts.reduce((a, b) =>
    b.estimates.matchingRows > a.estimates.matchingRows ? b : a,
  );
  return {
    plan: largest.plan,
    reason: `On the largest of ${parts.length} shards: ${largest.reason}`,
    estimates: { ...largest.estimates, ...totals, ...combined(estimates, mean, 'selectivity') },
    actual: {
      device: largest.actual.device,
      ...combined(actuals, sum, 'lists', 'rows', 'candidates'),
      hits: Math.min(k, sum(actuals.map(({ hits }) => hits))),
      milliseconds: combined(
        actuals.map(({ milliseconds }) => milliseconds),
        sum,
        'filter',
        'route',
        'scan',
        'rerank',
        'total',
      ),
    },
  };
}

/** Every shard is sent the same queries, so their samples are not added up. */
function mergeObserved(parts: ObservedRecall[]): ObservedRecall | null {
  if (parts.length === 0) return null;
  return { ...combined(parts, mean, 'recall', 'asked'), ...combined(parts, least, 'queries') };
}

function mergeIndexes(parts: IndexStats[]): IndexStats | null {
  if (parts.length === 0) return null;
  return {
    ...parts[0],
    ...combined(parts, sum, 'lists', 'strays'),
    ...combined(parts, mean, 'balance', 'quantizationError', 'normError'),
    ...combined(parts, most, 'epoch', 'drift'),
    ...combined(parts, least, 'recallCeiling'),
    observed: mergeObserved(parts.flatMap(({ observed }) => observed ?? [])),
    learned: [...new Set(parts.flatMap(({ learned }) => learned))],
  };
}

/** Each part is of one replica. */
export function mergeStats(parts: Stats[]): Stats {
  const [upkeeps, sparse] = [
    parts.map(({ upkeep }) => upkeep),
    parts.flatMap((part) => part.sparse ?? []),
  ];
  // A node of an earlier release reports none.
  const segments = parts.flatMap((part) => part.segments ?? []);
  return {
    ...parts[0],
    ...combined(parts, sum, 'rows', 'deletedRows', 'memoryBytes', 'diskBytes'),
    segments: combined(segments, sum, 'files', 'bytes', 'indexBytes'),
    ...(sparse.length > 0 && {
      sparse: { ...sparse[0], ...combined(sparse, sum, 'lists', 'postings') },
    }),
    index: mergeIndexes(parts.flatMap(({ index }) => index ?? [])),
    upkeep: {
      running: upkeeps.some(({ running }) => running),
      paused: upkeeps.every(({ paused }) => paused),
      slowingWrites: upkeeps.some(({ slowingWrites }) => slowingWrites),
      due: upkeeps.find(({ due }) => due)?.due ?? null,
      completed: combined(
        upkeeps.map(({ completed }) => completed),
        sum,
        'refresh',
        'rebalance',
        'train',
        'compact',
      ),
      error: upkeeps.find(({ error }) => error)?.error ?? null,
    },
  };
}

/** Each shard learns by itself. A method counts as adopted if any has adopted it. */
export function mergeLessons(parts: LearningResult[][]): LearningResult[] {
  if (parts.length === 1) return parts[0];
  const all = parts.flat();
  return [...new Set(all.map(({ method }) => method))].map((method) => {
    const tried = all.filter((lesson) => lesson.method === method);
    const adopted = tried.filter((lesson) => lesson.adopted);
    const [shown] = [...adopted, ...tried];
    return {
      ...shown,
      reason: `Adopted on ${adopted.length} of ${parts.length} shards. On one: ${shown.reason}`,
    };
  });
}
