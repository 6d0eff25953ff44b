// How near its anchor a query must be for that anchor's shortlist to give a recall.
import type { ShortlistTrial } from '../../rust-kernels/index.js';
import type { Coverage, ShortlistCalibration } from '../store/index-summary.js';
import { standardError } from './calibration.js';
import { type Costs, memoryRowCost } from './costs.js';

const STEPS = 40;

/** One calibration for each length that was tried. */
export function shortlistCalibrations(
  { clusters, lengths, distances, recalls }: ShortlistTrial,
  ks: number[],
): ShortlistCalibration[] {
  const nearestFirst = Array.from(distances.keys()).sort((a, b) => distances[a] - distances[b]);
  const step = Math.ceil(distances.length / STEPS);
  return lengths.map((length, lengthAt) => {
    const sums = ks.map(() => 0);
    const coverages: Coverage[] = [];
    nearestFirst.forEach((query, before) => {
      ks.forEach(
        (_, kAt) => (sums[kAt] += recalls[(query * lengths.length + lengthAt) * ks.length + kAt]),
      );
      const queries = before + 1;
      const radius = distances[query];
      if ((queries % step === 0 || queries === distances.length) && Number.isFinite(radius)) {
        coverages.push({ radius, queries, recalls: sums.map((sum) => sum / queries) });
      }
    });
    return { clusters, length, queries: distances.length, ks, coverages };
  });
}

export interface ShortlistUse {
  /** Negative if no query can take a shortlist. */
  radius: number;
  /** Of the queries, those that do. */
  share: number;
}

export function shortlistUse(
  { coverages, ks, length, queries }: ShortlistCalibration,
  k: number,
  target: number,
): ShortlistUse {
  // A shortlist of fewer than k rows may meet a low recall, but cannot fill the result.
  const kAt = k <= length ? ks.findIndex((measured) => measured >= k) : -1;
  const widest = coverages.findLast(
    (within) =>
      kAt >= 0 && within.recalls[kAt] >= target + standardError(target, k, within.queries),
  );
  return { radius: widest?.radius ?? -1, share: (widest?.queries ?? 0) / queries };
}

/** The mean cost of a search, if one that probes costs `probing`. */
export function costWithShortlists(
  { clusters, length }: ShortlistCalibration,
  share: number,
  dimension: number,
  costs: Costs,
  probing: number,
): number {
  return (
    clusters * memoryRowCost(dimension) + share * length * costs.rerank + (1 - share) * probing
  );
}
