// What the stages of a search take, in nanoseconds on one AVX2 core. Only their ratios choose
// between plans; their sum decides whether a search is short enough for the event loop's thread.
import type { CollectionSettings } from '../input/settings.js';
import type { IndexSummary } from '../store/index-summary.js';
import type { Rerank } from '../types.js';

export interface Costs {
  /** Projecting a query, ranking the lists and building the tables. */
  route: number;
  list: number;
  /** Scoring one row by its code. */
  row: number;
  /** The same for one row out of order. */
  listedRow: number;
  rerank: number;
  /** Keeping one candidate through a scan, and reranking it. */
  candidate: number;
}

/** In a sparse collection: passing over one row's score. */
export const SPARSE_ROW_COST = 1 / 8;
/** Finding one row that may match a filter, and testing one that a scan has let through. */
export const LISTING_COST = 2;
export const TESTING_COST = 20;

/** Measuring one compact row, in order. */
export function memoryRowCost(dimension: number): number {
  return 8 + 0.07 * dimension;
}

/** Measuring one stored vector, in order. */
export function storedRowCost(dimension: number): number {
  return 25 + 0.15 * dimension;
}

/** Measuring one row out of order. */
export function rerankCost(dimension: number, rerank: Rerank): number {
  const costs = {
    f32: 30 + 0.3 * dimension,
    f16: 30 + 0.2 * dimension,
    int8: 30 + 0.1 * dimension,
    disk: 100 + 0.4 * dimension,
    none: 0,
  };
  return costs[rerank];
}

export function indexCosts({ dimension, index }: CollectionSettings, summary: IndexSummary): Costs {
  const rotation = summary.rotated ? (dimension * summary.keptDimension) / 30 : 0;
  const isAdditive = summary.quantizer === 'rq' || summary.quantizer === 'aq';
  const tables =
    ((summary.keptDimension << index.bits) * (isAdditive ? summary.codebooks : 1)) / 10;
  const router = summary.learned.includes('router')
    ? 1.5 * (summary.keptDimension + summary.lists)
    : 0;
  const rerank = rerankCost(dimension, index.rerank);
  return {
    route: 1200 + rotation + tables + router + (summary.lists * (summary.keptDimension + 20)) / 70,
    list: 70,
    row: 0.25 + summary.codebooks * (index.bits === 4 ? 0.013 : 0.35),
    listedRow: 4 + 0.35 * summary.codeBytes,
    rerank,
    candidate: 30 + rerank,
  };
}

export function searchCost(
  costs: Costs,
  work: { lists: number; rows: number; candidates: number },
): number {
  return (
    costs.route +
    work.lists * costs.list +
    work.rows * costs.row +
    work.candidates * costs.candidate
  );
}
