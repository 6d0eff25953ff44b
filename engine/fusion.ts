// Reciprocal-rank fusion. It reads only ranks, so the lists' distances need not share a scale.
import { invalid, mustBe, show } from './errors.js';
import { readId } from './input/ids.js';
import { checkCount, fields, numberFrom, optionalInteger, optionalNumber } from './input/values.js';
import { LIMITS } from './limits.js';
import type { Id, Metadata } from './types.js';

export interface FusionOptions {
  /** How many hits. Default: all. */
  k?: number;
  /** Added to every rank. The larger it is, the more agreement counts against one high rank. Default: 60. */
  rankOffset?: number;
  /** One for each list. Default: 1. */
  weights?: readonly number[];
}

export interface FusedHit {
  id: Id;
  /** The sum of weight / (rankOffset + rank) over the lists that have it, with ranks from 1. */
  score: number;
  /** From the first list whose hit has any. */
  metadata?: Metadata;
}

type Ranked = Pick<FusedHit, 'id' | 'metadata'>;

export const DEFAULT_RANK_OFFSET = 60;

function checkLists(lists: unknown): void {
  if (!Array.isArray(lists))
    throw invalid(`fuseRanks takes an array of lists of hits, not ${show(lists)}.`);
  let entries = 0;
  for (const [at, list] of lists.entries()) {
    if (!Array.isArray(list)) throw mustBe(`list ${at}`, 'an array of hits', list);
    checkCount((entries += Math.max(1, list.length)), 'hits in the lists', LIMITS.batchRows);
  }
}

function readWeights(weights: unknown, lists: number): number[] {
  if (weights === undefined) return new Array<number>(lists).fill(1);
  if (!Array.isArray(weights) || weights.length !== lists)
    throw invalid(
      `weights must have a number for each of the ${lists} lists, not ${show(weights)}.`,
    );
  return Array.from(weights, (weight, at) =>
    numberFrom(weight, `weights[${at}]`, 0, LIMITS.magnitude),
  );
}

/** Merges lists of hits, each best first, into one. Of equal scores, the id met first comes first. */
export function fuseRanks(
  lists: readonly (readonly Ranked[])[],
  options?: FusionOptions,
): FusedHit[] {
  checkLists(lists);
  const given = fields(options, ['k', 'rankOffset', 'weights'], 'the options of fuseRanks');
  const k = optionalInteger(given.k, 'k', 1, LIMITS.batchRows);
  const offset =
    optionalNumber(given.rankOffset, 'rankOffset', 0, LIMITS.magnitude) ?? DEFAULT_RANK_OFFSET;
  const fused = new Map<Id, FusedHit>();
  readWeights(given.weights, lists.length).forEach((weight, list) => {
    const seen = new Set<Id>();
    for (const [at, hit] of lists[list].entries()) {
      const id = readId(hit?.id, () => `the id of hit ${at} in list ${list}`);
      if (seen.has(id)) continue;
      seen.add(id);
      const own = fused.get(id) ?? { id, score: 0 };
      own.score += weight / (offset + seen.size);
      if (hit.metadata) own.metadata ??= hit.metadata;
      fused.set(id, own);
    }
  });
  return [...fused.values()].sort((a, b) => b.score - a.score).slice(0, k);
}
