// The options of a search. A new one is added here, to its public type, to the .proto file and to
// the code that acts on it.
import { invalid, mustBe } from '../errors.js';
import type { Room } from '../input/room.js';
import { checkCount, optionalCallback, positive } from '../input/values.js';
import { LIMITS } from '../limits.js';
import type { Shortfall } from '../types.js';
import {
  Column,
  FILTER,
  FLAG,
  groupField,
  INCLUDE,
  numberField,
  orAbsent,
  PATH,
  SELECT,
  SIGNAL,
  type ValuesOf,
  wholeField,
  withDefault,
} from './fields.js';

function distance(value: unknown, name: string): number {
  if (typeof value === 'number' && !Number.isNaN(value)) return value;
  throw mustBe(name, 'a number', value);
}

const WEIGHT = numberField(0, LIMITS.magnitude);

/** Those that a single pass over the index can serve. */
const PLAIN_OPTIONS = {
  k: withDefault(wholeField(1, LIMITS.k), 10, { flag: ['-k, --k <count>', 'how many hits'] }),
  recall: orAbsent(
    { type: 'number', read: (value, name) => positive(value, name, 1) },
    { flag: ['--recall <share>', 'of the true nearest to find (default: 0.95)'] },
  ),
  probes: orAbsent(wholeField(1), {
    flag: ['--probes <count>', 'lists to scan, in place of --recall'],
  }),
  candidates: orAbsent(wholeField(1, LIMITS.candidates), {
    flag: ['--candidates <count>', 'rows to rerank, in place of --recall'],
  }),
  filter: FILTER,
  exact: withDefault(FLAG, false, { flag: ['--exact', 'measure every row'] }),
  maxDistance: orAbsent(
    { type: 'number', read: distance },
    { flag: ['--max-distance <number>', 'leave out farther hits'] },
  ),
  include: withDefault(INCLUDE, 0),
  signal: SIGNAL,
  onPartial: orAbsent({ type: 'partial', read: optionalCallback<Shortfall> }),
};

/** Those that shape the hits of one or more plain searches: see search/composed.ts. */
const SHAPING_OPTIONS = {
  offset: withDefault(wholeField(0, LIMITS.k), 0, {
    flag: ['--offset <count>', 'skip so many hits'],
    revision: 1,
  }),
  select: SELECT,
  groupBy: orAbsent(
    groupField({
      field: { ...PATH, flag: ['--group-by <field>', 'give the best hits of the best k groups'] },
      size: withDefault(wholeField(1, LIMITS.groups), 1, {
        flag: ['--group-size <count>', 'how many hits of each group'],
      }),
    }),
    { revision: 1 },
  ),
  diversity: withDefault(numberField(0, 1), 0, {
    flag: ['--diversity <share>', 'from 0 to 1: prefer hits that are unlike each other'],
    revision: 1,
  }),
  weights: orAbsent(
    groupField({
      text: withDefault(WEIGHT, 1, {
        flag: ['--text-weight <number>', 'of the words, beside a vector'],
      }),
      vector: withDefault(WEIGHT, 1, {
        flag: ['--vector-weight <number>', 'of the vector, beside words'],
      }),
    }),
    { revision: 1 },
  ),
};

export const SEARCH_OPTIONS = { ...PLAIN_OPTIONS, ...SHAPING_OPTIONS };

/** What a server adds to a request that it has read. */
export interface Serving {
  room?: Room;
  signal?: AbortSignal;
  /** Told how many single searches have been joined into one batch. */
  onJoined?: (searches: number) => void;
}

export type SearchRequest = ValuesOf<typeof SEARCH_OPTIONS> & Serving;

/** The options that a plan depends on. */
export type Goal = Pick<SearchRequest, 'k' | 'recall' | 'probes' | 'candidates' | 'exact'>;

type Shaping = ValuesOf<typeof SHAPING_OPTIONS>;

/** Spread over a request, it makes that a plain one. */
export const NO_SHAPING = Object.fromEntries(
  Object.entries(SHAPING_OPTIONS).map(([name, field]) => [name, field.default]),
) as Shaping;

/** The name of an option that shapes the hits, if the request has any. */
export function shapingOptionOf(request: Shaping): string | undefined {
  for (const name in NO_SHAPING)
    if (request[name as keyof Shaping] !== NO_SHAPING[name as keyof Shaping]) return name;
  return undefined;
}

function checkShaping({ k, offset, groupBy, diversity, weights }: SearchRequest): void {
  const depth = (k + offset) * (groupBy?.size ?? 1);
  checkCount(depth, 'hits to rank, with those of the offset', LIMITS.k, 'Ask for fewer.');
  if (groupBy || diversity > 0)
    checkCount(
      k + offset,
      groupBy ? 'groups' : 'diverse hits',
      LIMITS.groups,
      'Lower k or offset.',
    );
  if (weights?.text === 0 && weights.vector === 0)
    throw invalid('both weights are 0, so no row would be a hit. Raise one of them.');
}

/** The rules between the options. */
export function checkSearchOptions(request: SearchRequest): void {
  const { k, recall, probes, candidates, exact } = request;
  const byHand = probes !== undefined || candidates !== undefined;
  if (Number(byHand) + Number(exact) + Number(recall !== undefined) > 1) {
    throw invalid(
      'recall, exact, and probes with candidates each decide how much work a search does. Give only one of the three.',
    );
  }
  if (candidates !== undefined && candidates < k) {
    throw invalid(
      `candidates is ${candidates}, which is too few to pick ${k} hits from. Make it at least k.`,
    );
  }
  checkShaping(request);
  if (request.select) request.include |= Column.metadata;
}

/** `rows` is how many the collection has. */
export function checkBatchHits(queries: number, request: SearchRequest, rows: number): void {
  const hits = queries * Math.min(request.candidates ?? mostHits(request), rows);
  checkCount(hits, 'hits or candidates in the batch', LIMITS.batchHits, 'Pass fewer queries.');
}

/** Of one query. */
export function mostHits({ k, groupBy }: SearchRequest): number {
  return k * (groupBy?.size ?? 1);
}

export function isSameGoal(a: Goal, b: Goal): boolean {
  return (
    a.k === b.k &&
    a.recall === b.recall &&
    a.probes === b.probes &&
    a.candidates === b.candidates &&
    a.exact === b.exact
  );
}
