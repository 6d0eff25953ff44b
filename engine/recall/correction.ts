// Decides from checked queries how much more work the next ones get. It never gives less than the
// calibration does, or one client's easy queries could lower the recall of the others.
import { joinFloats } from '../input/vector-rows.js';
import { raiseFor } from '../search/plans.js';
import type { Correction, Findings, Store } from '../store/store.js';
import { type CheckedQuery, EFFORTS, missedAt } from './trials.js';

/** Fewer say too little about a kind of query. */
const LEAST_JUDGED = 16;
/** Some neighbours are out of reach, as when rows are reranked on bytes. No step is taken for less than this share of the allowed misses. */
const WORTHWHILE_GAIN = 0.25;

function meanOf(queries: CheckedQuery[], value: (query: CheckedQuery) => number): number {
  return queries.reduce((sum, query) => sum + value(query), 0) / queries.length;
}

/**
 * Whether the calibrated plans give these queries less than they ask for, by a standard error. Where
 * that is chance it costs one small step. A wider gap would let a real shortfall of 0.02 pass.
 */
function fallShort(queries: CheckedQuery[]): boolean {
  if (queries.length < LEAST_JUDGED) return false;
  const excessOf = (query: CheckedQuery): number => missedAt(query, 0) - (1 - query.asked);
  const excess = meanOf(queries, excessOf);
  const variance = meanOf(queries, (query) => (excessOf(query) - excess) ** 2);
  return excess > Math.sqrt(variance / queries.length);
}

/** The first step of `EFFORTS` at which the queries get what they ask for, or nearly all that they can. */
function stepFor(queries: CheckedQuery[]): number {
  const missed = EFFORTS.map((_, step) => meanOf(queries, (query) => missedAt(query, step)));
  const allowed = meanOf(queries, ({ asked }) => 1 - asked);
  const outOfReach = missed[missed.length - 1];
  const enough = Math.max(allowed, outOfReach + WORTHWHILE_GAIN * allowed);
  return missed.findIndex((share) => share <= enough);
}

/** The step for the usual queries and that for the unusual ones. */
function chooseSteps(queries: CheckedQuery[], areUnusual: boolean[]): [number, number] {
  const usual = queries.filter((_, at) => !areUnusual[at]);
  const unusual = queries.filter((_, at) => areUnusual[at]);
  const usualStep = fallShort(usual) ? stepFor(usual) : 0;
  const unusualStep = stepFor(unusual.length >= LEAST_JUDGED ? unusual : queries);
  return [usualStep, Math.max(usualStep, unusualStep)];
}

interface Verdict {
  correction?: Correction;
  /** The share of its neighbours that each query misses, once that is made. */
  missed: number[];
}

async function judge(store: Store, queries: CheckedQuery[]): Promise<Verdict> {
  const missed = queries.map((query) => missedAt(query, 0));
  if (!fallShort(queries)) return { missed };
  const vectors = joinFloats(queries.map(({ vector }) => vector));
  const division = await store.table.divideQueries(vectors, Float32Array.from(missed));
  const areFar = division.areFar();
  const areLeaning = division.areLeaning();
  // Some ordinary queries lean any way, so leaning counts only where being far does not explain the misses.
  const withLeaning = fallShort(queries.filter((_, at) => areLeaning[at] && !areFar[at]));
  const areUnusual = areFar.map((isFar, at) => isFar || (withLeaning && areLeaning[at]));
  const steps = chooseSteps(queries, areUnusual);
  if (steps[1] === 0) return { missed };
  const effort = { usual: EFFORTS[steps[0]], unusual: EFFORTS[steps[1]] };
  const unusual = division.raisedBy(raiseFor(effort.unusual / effort.usual), withLeaning);
  return {
    correction: { effort, unusual },
    missed: queries.map((query, at) => missedAt(query, steps[Number(areUnusual[at])])),
  };
}

/** Searches with a filter are judged apart, since a filter can make any query hard. */
export async function findingsOf(store: Store, queries: CheckedQuery[]): Promise<Findings> {
  const ofKind = (wanted: boolean): CheckedQuery[] =>
    queries.filter(({ isFiltered }) => isFiltered === wanted);
  const plain = await judge(store, ofKind(false));
  const filtered = await judge(store, ofKind(true));
  const missed = [...plain.missed, ...filtered.missed].reduce((sum, share) => sum + share);
  const observed = {
    recall: 1 - missed / queries.length,
    asked: meanOf(queries, ({ asked }) => asked),
    queries: queries.length,
  };
  return { observed, plain: plain.correction, filtered: filtered.correction };
}
