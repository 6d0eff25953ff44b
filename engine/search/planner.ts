// Chooses how to answer a search. It only reads numbers and returns data.
import { invalid, needsVectors } from '../errors.js';
import type { Goal } from '../input/search-request.js';
import type { CollectionSettings } from '../input/settings.js';
import type { Index } from '../store/store.js';
import type { Estimates, Plan, Settling } from '../types.js';
import {
  type Calibration,
  ceiling,
  RECALL_SLACK,
  recallAtLists,
  settingFor,
} from './calibration.js';
import { diskRowCost, indexCosts, memoryRowCost, searchCost } from './costs.js';
import { type Gpu, deviceUse } from './device-use.js';
import { costWithShortlists, shortlistUse } from './shortlists.js';

export interface Situation {
  settings: CollectionSettings;
  index: Index | undefined;
  rows: number;
  /** With the dead ones, which the lists still hold. */
  slots: number;
  strays: number;
  hasRowsInMemory: boolean;
  /** Whether the lists are read through a cache. */
  isPaged: boolean;
  device: Gpu | null;
  /** Absent without a filter. */
  filter?: { matchingRows: number; isReused: boolean };
}

export interface Decision {
  plan: Plan;
  reason: string;
  estimates: Estimates;
}

const DEFAULT_RECALL = 0.95;
/** Doubling the rows seen brings about this many new hits for each one that is still missing. */
const TOLERATED_MISSES = 2;
/** Below this share of matching rows, packing a list costs less than scanning it once. */
const PACKED_AT_ONCE = 0.04;
/** Above this share, a packed copy saves too little to be worth its memory. */
const PACKED_IF_REUSED = 0.6;

function matching({ rows, filter }: Situation): Pick<Estimates, 'matchingRows' | 'selectivity'> {
  const matchingRows = filter?.matchingRows ?? rows;
  return { matchingRows, selectivity: rows === 0 ? 1 : matchingRows / rows };
}

/** Whether recall can be made up by measuring vectors as they were stored. */
function isLossless({ index }: CollectionSettings): boolean {
  return index.rerank !== 'int8' && index.rerank !== 'none';
}

/** The highest recall that can be asked for. */
export function recallCeiling(
  settings: CollectionSettings,
  calibration: Calibration,
  k: number,
): number {
  return isLossless(settings) ? 1 : ceiling(calibration, k);
}

function measureAll(situation: Situation, inFloat32: boolean, reason: string): Decision {
  const { settings, index, hasRowsInMemory } = situation;
  const { matchingRows, selectivity } = matching(situation);
  const inMemory = hasRowsInMemory && (!inFloat32 || !index || settings.index.rerank === 'f32');
  const rowCost = inMemory
    ? memoryRowCost(settings.dimension)
    : diskRowCost(settings.dimension, selectivity);
  const milliseconds = (matchingRows * rowCost + situation.slots / 100) / 1e6;
  return {
    plan: { kind: 'exact', source: inMemory ? 'memory' : 'disk' },
    reason,
    estimates: {
      matchingRows,
      selectivity,
      lists: 0,
      rows: 0,
      candidates: matchingRows,
      recall: 1,
      milliseconds,
    },
  };
}

function filterMode({ filter, slots, isPaged }: Situation): 'none' | 'masked' | 'packed' {
  if (!filter) return 'none';
  if (isPaged) return 'masked';
  return filter.matchingRows < slots * (filter.isReused ? PACKED_IF_REUSED : PACKED_AT_ONCE)
    ? 'packed'
    : 'masked';
}

/** The factors were fitted to class and half-space filters, on real and synthetic data. */
function settlingFor(k: number, target: number, { index }: CollectionSettings): Settling {
  const missing = Math.max(1 - target, 0.002);
  return {
    tolerance: Math.floor(k * (1 - target) * TOLERATED_MISSES),
    displacedRows: Math.ceil((3.5 * k) / missing),
    displacedCandidates: index.rerank === 'none' ? 0 : Math.ceil(0.17 * k * Math.log(missing) ** 2),
  };
}

function probe(
  goal: Goal,
  situation: Situation,
  { summary, calibration }: Index,
  target: number,
): Decision {
  const { settings, slots, strays } = situation;
  const { matchingRows, selectivity } = matching(situation);
  const k = Math.max(1, Math.min(goal.k, matchingRows));
  const density = matchingRows / calibration.rows;
  // The nearest k of a sparser set lie as far out as more neighbours did in the calibrated one,
  // and in a denser set more rows come within a code's error of them.
  const reach = settingFor(calibration, k / Math.min(1, Math.max(density, 1e-9)), target);
  const depthRecall =
    goal.probes === undefined
      ? target
      : Math.max(target, recallAtLists(calibration, k, goal.probes));
  const depth = settingFor(calibration, k, depthRecall).candidates * Math.max(1, density) ** 0.4;

  const byHand = goal.probes !== undefined || goal.candidates !== undefined;
  const filter = filterMode(situation);
  const isCalibrated = filter === 'none' && reach.widen === 1;
  const settling =
    isCalibrated || goal.probes !== undefined ? undefined : settlingFor(k, target, settings);
  const least = settling ? k + settling.tolerance + 1 : k;
  const wanted = goal.candidates ?? Math.ceil(depth);
  const candidates = settings.index.rerank === 'none' ? least : Math.max(least, wanted);

  const lists = Math.min(summary.lists, goal.probes ?? reach.lists);
  const listed = Math.min(slots, (lists / reach.lists) * reach.rows * (slots / calibration.rows));
  const rows = filter === 'packed' ? Math.min(listed, listed * selectivity + 16 * lists) : listed;
  const measured = Math.min(matchingRows, candidates + strays);
  const costs = indexCosts(settings, summary);
  const masking = filter === 'masked' ? (20 * candidates) / selectivity : 0;
  const probing = searchCost(costs, { lists, rows, candidates: measured }) + masking;
  const shortlists =
    filter === 'none' && !byHand && situation.hasRowsInMemory ? calibration.shortlists : undefined;
  const use = shortlists && shortlistUse(shortlists, k, target);
  const nanoseconds =
    shortlists && use
      ? costWithShortlists(shortlists, use.share, settings.dimension, costs, probing)
      : probing;
  const mostCandidates = candidates + (settling?.displacedCandidates ?? 0);
  const scanning = (lists * costs.list + rows * costs.row + masking) * (1 - (use?.share ?? 0));
  const onDevice = deviceUse(situation.device, situation.isPaged, mostCandidates, scanning);
  const reason = byHand ? 'The work was set by hand.' : probeReason(filter, target, calibration);
  return {
    plan: {
      kind: 'probe',
      probes:
        goal.probes === undefined
          ? { remoteness: reach.remoteness, widen: reach.widen }
          : { lists },
      candidates,
      rerank: settings.index.rerank,
      filter,
      ...(settling && { settling }),
      ...(use && { shortlistRadius: use.radius }),
      ...(onDevice?.device && { device: onDevice.device }),
    },
    reason: onDevice ? `${reason} ${onDevice.reason}` : reason,
    estimates: {
      matchingRows,
      selectivity,
      lists,
      rows,
      candidates: measured,
      ...(!byHand && { recall: reach.recall }),
      milliseconds: nanoseconds / 1e6,
    },
  };
}

function probeReason(
  filter: 'none' | 'masked' | 'packed',
  target: number,
  { queries }: Calibration,
): string {
  const calibrated = `This is the cheapest setting that reached recall ${Number(target.toFixed(3))} on ${queries} calibration queries`;
  if (filter === 'none') return `${calibrated}.`;
  const scan =
    filter === 'masked'
      ? 'The scan masks the rows that do not match'
      : 'The scan reads copies of the lists that hold only matching rows';
  return `${calibrated}, widened for the filter. ${scan}, and probing goes on until the hits settle.`;
}

export function choosePlan(goal: Goal, situation: Situation): Decision {
  const { index, settings } = situation;
  if (goal.exact && index && !settings.storeVectors)
    throw needsVectors('exact: true', `To rank every code, pass probes: ${index.summary.lists}.`);
  if (goal.exact) return measureAll(situation, true, 'Exact search was asked for.');
  if (!index) return measureAll(situation, true, 'The collection has no index yet.');

  const reachable = ceiling(index.calibration, goal.k);
  const target = goal.recall ?? DEFAULT_RECALL;
  if (goal.probes !== undefined || goal.candidates !== undefined)
    return probe(goal, situation, index, target);
  if (isLossless(settings) && (target === 1 || target > reachable + RECALL_SLACK)) {
    return measureAll(situation, true, `Only exact search is known to reach recall ${target}.`);
  }
  if (!isLossless(settings) && goal.recall !== undefined && target > reachable) {
    const most = Math.floor(reachable * 1000) / 1000;
    throw invalid(
      `recall ${target} is above ${most}, the ceiling of this index for k = ${goal.k} with rerank: "${settings.index.rerank}". Ask for less${settings.storeVectors ? ', pass exact: true,' : ''} or use more codebooks or a finer rerank.`,
    );
  }

  const probing = probe(
    goal,
    situation,
    index,
    target > reachable ? reachable - RECALL_SLACK : target,
  );
  if (settings.index.rerank === 'none') return probing;
  const { matchingRows } = probing.estimates;
  const measuring = measureAll(
    situation,
    false,
    `Measuring all ${matchingRows} matching rows costs less than probing.`,
  );
  return measuring.estimates.milliseconds < probing.estimates.milliseconds ? measuring : probing;
}
