// Turns measured recall into the cheapest settings for each recall, and looks those up.
import type { Measurements } from '../../rust-kernels/index.js';
import type { Costs } from './costs.js';

/** One setting of a search, and what it gave on average. */
export interface Setting {
  recall: number;
  remoteness: number;
  candidates: number;
  lists: number;
  rows: number;
}

interface Curve {
  k: number;
  /** From cheap to dear, each with a higher recall than the last. */
  settings: Setting[];
}

/** Stored with the index. */
export interface Calibration {
  queries: number;
  /** How many rows the collection had. */
  rows: number;
  reachWeight: number;
  rankWeight: number;
  /** In ascending order of k. */
  curves: Curve[];
}

export function calibrationFrom(
  measured: Measurements,
  rows: number,
  costs: Costs,
  reranks: boolean,
): Calibration {
  const { queries, reachWeight, rankWeight, levels, ks, candidates, recalls } = measured;
  const steps = levels.flatMap((level, levelAt) =>
    candidates.map((count, countAt) => ({
      level,
      count,
      first: levelAt * ks.length * candidates.length + countAt,
      cost: level.lists * costs.list + level.rows * costs.row + count * costs.candidate,
    })),
  );
  steps.sort((a, b) => a.cost - b.cost);
  const curves = ks.map((k, kAt) => {
    const settings: Setting[] = [];
    for (const { level, count, first } of steps) {
      const recall = recalls[first + kAt * candidates.length];
      const isUsable = reranks ? count >= k : count === k;
      if (isUsable && recall > (settings.at(-1)?.recall ?? -1))
        settings.push({ recall, candidates: count, ...level });
    }
    return { k, settings };
  });
  return { queries, rows, reachWeight, rankWeight, curves };
}

/** The neighbours of one query are found or missed together about this much. */
const CORRELATION = 0.12;

/** Within this of the most that was measured, a recall is not worth paying any more for. */
export const RECALL_SLACK = 0.002;

function best({ settings }: Curve): number {
  return settings[settings.length - 1].recall;
}

/** The cheapest setting that measured a standard error above the target, or nearly the best. */
function settingOn(curve: Curve, target: number, queries: number): Setting {
  const variance =
    (target * (1 - target) * (1 + (curve.k - 1) * CORRELATION)) / (curve.k * queries);
  const wanted = Math.min(
    target + Math.sqrt(variance),
    Math.max(target, best(curve) - RECALL_SLACK),
    best(curve),
  );
  return curve.settings.find(({ recall }) => recall >= wanted) as Setting;
}

/** The measured curves on either side of k, which are the same if k was measured or lies beyond. */
function curvesAround({ curves }: Calibration, k: number): [Curve, Curve] {
  const above = curves.find((curve) => curve.k >= k) ?? curves[curves.length - 1];
  return [curves.findLast((curve) => curve.k <= k) ?? above, above];
}

/** The highest recall that was measured for about this k. */
export function ceiling(calibration: Calibration, k: number): number {
  return Math.min(...curvesAround(calibration, k).map(best));
}

/** Beyond the last measured k, lists are taken to grow at least as this power of k. */
const LEAST_GROWTH = 0.45;

/** The setting for any k, whole or not. `widen` multiplies the number of lists that it probes. */
export function settingFor(
  calibration: Calibration,
  k: number,
  target: number,
): Setting & { widen: number } {
  const on = (curve: Curve): Setting => settingOn(curve, target, calibration.queries);
  const [below, above] = curvesAround(calibration, k);
  const [low, high] = [on(below), on(above)];
  if (k > above.k) {
    const tenth = on(curvesAround(calibration, above.k / 10)[0]);
    const growth = Math.min(1, Math.max(LEAST_GROWTH, Math.log10(high.lists / tenth.lists) + 0.1));
    const widen = (k / above.k) ** growth;
    const candidates = (high.candidates * k) / above.k;
    return { ...high, widen, candidates, lists: high.lists * widen, rows: high.rows * widen };
  }
  const share = below === above ? 0 : Math.log(k / below.k) / Math.log(above.k / below.k);
  const between = (part: keyof Setting): number => low[part] + share * (high[part] - low[part]);
  return {
    recall: between('recall'),
    remoteness: between('remoteness'),
    candidates: between('candidates'),
    lists: between('lists'),
    rows: between('rows'),
    widen: 1,
  };
}

/** The recall at which the calibrated search for k probes about this many lists. */
export function recallAtLists(calibration: Calibration, k: number, lists: number): number {
  const [, curve] = curvesAround(calibration, k);
  return curve.settings.find((setting) => setting.lists >= lists)?.recall ?? best(curve);
}
