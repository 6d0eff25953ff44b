import { invalid, mustBe } from '../errors.js';
import { LIMITS } from '../limits.js';
import type { Shortfall } from '../types.js';
import { type CompiledFilter, compileFilter } from './filter.js';
import { type Room, roomIn } from './room.js';
import {
  checkCount,
  fields,
  flag,
  optionalCallback,
  optionalInteger,
  optionalPositive,
  optionalSignal,
  someOf,
} from './values.js';

/** The options that a plan depends on. */
export interface Goal {
  k: number;
  recall: number | undefined;
  probes: number | undefined;
  candidates: number | undefined;
  exact: boolean;
}

export interface SearchRequest extends Goal {
  maxDistance: number | undefined;
  filter: CompiledFilter | undefined;
  withMetadata: boolean;
  withVector: boolean;
  signal: AbortSignal | undefined;
  room: Room | undefined;
  onPartial: ((shortfall: Shortfall) => void) | undefined;
}

const DEFAULT_K = 10;
const OPTIONS = [
  'k',
  'recall',
  'probes',
  'candidates',
  'filter',
  'exact',
  'maxDistance',
  'include',
  'signal',
  'onPartial',
];
const COLUMNS = ['metadata', 'vector'];

/** A transport that sends the filter on gives its own `readFilter`. */
export function readSearchRequest(options: unknown, readFilter = compileFilter): SearchRequest {
  const given = fields(options, OPTIONS, 'the search options');
  const { maxDistance } = given;
  const recall = optionalPositive(given.recall, 'recall', 1);
  if (maxDistance !== undefined && (typeof maxDistance !== 'number' || Number.isNaN(maxDistance)))
    throw mustBe('maxDistance', 'a number', maxDistance);
  const include =
    given.include === undefined ? undefined : someOf(given.include, 'include', COLUMNS);
  const request: SearchRequest = {
    k: optionalInteger(given.k, 'k', 1, LIMITS.k) ?? DEFAULT_K,
    recall,
    probes: optionalInteger(given.probes, 'probes', 1),
    candidates: optionalInteger(given.candidates, 'candidates', 1, LIMITS.candidates),
    exact: flag(given.exact, 'exact'),
    maxDistance,
    filter: readFilter(given.filter),
    withMetadata: include?.includes('metadata') ?? false,
    withVector: include?.includes('vector') ?? false,
    signal: optionalSignal(given.signal),
    room: roomIn(given),
    onPartial: optionalCallback(given.onPartial, 'onPartial'),
  };
  const byHand = request.probes !== undefined || request.candidates !== undefined;
  if (Number(byHand) + Number(request.exact) + Number(recall !== undefined) > 1) {
    throw invalid(
      'recall, exact, and probes with candidates each decide how much work a search does. Give only one of the three.',
    );
  }
  if (request.candidates !== undefined && request.candidates < request.k) {
    throw invalid(
      `candidates is ${request.candidates}, which is too few to pick ${request.k} hits from. Make it at least k.`,
    );
  }
  return request;
}

/** `rows` is how many the collection has. */
export function checkBatchHits(queries: number, { k, candidates }: Goal, rows: number): void {
  const hits = queries * Math.min(candidates ?? k, rows);
  checkCount(hits, 'hits or candidates in the batch', LIMITS.batchHits, 'Pass fewer queries.');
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
