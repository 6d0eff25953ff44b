import type { LearningMethod, QuantizerName, RouterName } from '../types.js';

/** What a collection's head says about its index. */
export interface IndexSummary {
  lists: number;
  router: RouterName;
  quantizer: QuantizerName;
  codebooks: number;
  normCodebooks: number;
  anisotropy: number;
  rotated: boolean;
  codeBytes: number;
  /** How many coordinates are left for routing and codes. */
  keptDimension: number;
  quantizationError: number;
  normError: number;
  learned: LearningMethod[];
  /** The collection when the build began. */
  builtSlots: number;
  builtRows: number;
  builtStrays: number;
  /** Sums of squared distances from the centroids: over those slots, and over the ones since. */
  builtDistanceSum: number;
  addedDistanceSum: number;
}

/** How much farther from their centroids the slots since the build are than those before it. */
export function drift(summary: IndexSummary, slots: number): number {
  const added = slots - summary.builtSlots;
  const builtMean = Math.max(summary.builtDistanceSum / summary.builtSlots, 1e-12);
  return added > 0 ? summary.addedDistanceSum / added / builtMean : 1;
}
