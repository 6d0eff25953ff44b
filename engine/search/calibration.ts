// Turns measured recall into the cheapest settings for each recall, and looks those up.
import type { Measurements } from '../../rust-kernels/index.js';
import type { Calibration, Curve, Setting } from '../store/index-summary.js';
import { type Costs, searchCost } from './costs.js';

/** Each setting that is kept misses at most this share of what the last one did. */
const STEP = 0.99;

/** The settings for one measured k that no cheaper one matches, among those with usable candidates. */
export function frontier(
  measured: Measurements,
  costs: Costs,
  k: number,
  isUsable: (candidates: number) => boolean,
): Setting[] {
  const { levels, ks, margins, recalls } = measured;
  const depths = measured.candidates.length / ks.length;
  const candidates = measured.candidates.slice(ks.indexOf(k) * depths).slice(0, depths);
  // Each level's settings are in order of cost already, so they only need merging.
  const next = levels.map(() => candidates.findIndex(isUsable));
  const settings: Setting[] = [];
  for (let best = -1; ; best = 1 - (1 - settings[settings.length - 1].recall) * STEP) {
    let cheapest: { cost: number; setting: Setting } | undefined;
    levels.forEach(({ remoteness, lists, rows }, level) => {
      const first = (level * ks.length + ks.indexOf(k)) * candidates.length;
      while (next[level] < candidates.length && recalls[first + next[level]] <= best) next[level]++;
      const at = next[level];
      if (at === candidates.length || !isUsable(candidates[at])) return;
      const recall = recalls[first + at];
      const setting: Setting = { recall, candidates: candidates[at], remoteness, lists, rows };
      if (margins) setting.margin = margins[at];
      const cost = searchCost(costs, setting);
      if (!cheapest || cost < cheapest.cost) cheapest = { cost, setting };
    });
    if (!cheapest) return settings;
    settings.push(cheapest.setting);
  }
}

export function calibrationFrom(
  measured: Measurements,
  rows: number,
  costs: Costs,
  reranks: boolean,
): Calibration {
  const { queries, reachWeight, rankWeight, ks } = measured;
  const curves = ks.map((k) => ({
    k,
    settings: frontier(measured, costs, k, (count) => (reranks ? count > 0 : count === k)),
  }));
  return { queries, rows, reachWeight, rankWeight, curves };
}

/** The neighbours of one query are found or missed together about this much. */
const CORRELATION = 0.12;

/** Of a recall that was measured on this many queries. */
export function standardError(recall: number, k: number, queries: number): number {
  return Math.sqrt((recall * (1 - recall) * (1 + (k - 1) * CORRELATION)) / (k * queries));
}

/** Within this of the most that was measured, a recall is not worth paying any more for. */
export const RECALL_SLACK = 0.002;

function best({ settings }: Curve): number {
  return settings[settings.length - 1].recall;
}

/** The cheapest setting that measured a standard error above the target, or nearly the best. */
function settingOn(curve: Curve, target: number, queries: number): Setting {
  const wanted = Math.min(
    target + standardError(target, curve.k, queries),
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
  const low = on(below);
  const high = on(above);
  if (k > above.k) {
    const tenth = on(curvesAround(calibration, above.k / 10)[0]);
    const growth = Math.min(1, Math.max(LEAST_GROWTH, Math.log10(high.lists / tenth.lists) + 0.1));
    const widen = (k / above.k) ** growth;
    const candidates = (high.candidates * k) / above.k;
    return { ...high, widen, candidates, lists: high.lists * widen, rows: high.rows * widen };
  }
  const share = below === above ? 0 : Math.log(k / below.k) / Math.log(above.k / below.k);
  const between = (part: keyof Setting): number =>
    (1 - share) * (low[part] ?? 0) + share * (high[part] ?? 0);
  return {
    recall: between('recall'),
    remoteness: between('remoteness'),
    candidates: between('candidates'),
    margin: low.margin === undefined ? undefined : between('margin'),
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
