// Compares a method on trial with the index as it is, at equal cost.
import type { Measurements } from '../../rust-kernels/index.js';
import { frontier } from '../search/calibration.js';
import { type Costs, searchCost } from '../search/costs.js';
import { costWithShortlists, shortlistUse } from '../search/shortlists.js';
import type { ShortlistCalibration } from '../store/index-summary.js';

/** A search, by its cost and the recall that it gives. */
type Point = { cost: number; recall: number };

const JUDGED_K = 10;
const JUDGED_RECALL = 0.95;
/** A smaller gain may be chance. */
export const LEAST_GAIN = 0.004;

/** An index's recall at each cost, cheapest first. */
export class Tradeoff {
  readonly #points: Point[];

  /** By positives, recall is how often a query's positive is among its candidates. */
  constructor(measured: Measurements, costs: Costs, byPositives: boolean) {
    const isUsable = (candidates: number): boolean =>
      costs.rerank > 0 ? candidates >= JUDGED_K : candidates === JUDGED_K;
    const settings = frontier(measured, costs, byPositives ? 1 : JUDGED_K, isUsable);
    this.#points = settings.map((setting) => ({
      cost: searchCost(costs, setting),
      recall: setting.recall,
    }));
  }

  recallAt(cost: number): number {
    return this.#points.findLast((point) => point.cost <= cost)?.recall ?? 0;
  }

  /** The cheapest search that reaches the judged recall, or nearly the most that there is. */
  get judged(): Point {
    const wanted = Math.min(JUDGED_RECALL, 0.98 * this.recallAt(Infinity));
    return this.#points.find(({ recall }) => recall >= wanted) ?? this.#points[0];
  }
}

/** The length of shortlist that makes the judged search cheapest. */
export function bestShortlists(
  calibrations: ShortlistCalibration[],
  before: Tradeoff,
  dimension: number,
  costs: Costs,
): Point & { calibration: ShortlistCalibration; radius: number } {
  const { cost: probing, recall } = before.judged;
  const priced = calibrations.map((calibration) => {
    const { share } = shortlistUse(calibration, JUDGED_K, recall);
    return { calibration, cost: costWithShortlists(calibration, share, dimension, costs, probing) };
  });
  const { calibration, cost } = priced.reduce((best, next) =>
    next.cost < best.cost ? next : best,
  );
  const radius = calibration.coverages.at(-1)?.radius ?? 0;
  return { calibration, radius, cost, recall };
}
