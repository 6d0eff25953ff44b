// Chooses how to answer a search. It only reads numbers and returns data.
import type { Counts, Probing } from '../../rust-kernels/index.js';
import { invalid, needsVectors } from '../errors.js';
import type { Goal } from '../calls/search-options.js';
import type { CollectionSettings } from '../input/settings.js';
import type { Calibration } from '../store/index-summary.js';
import type { Index } from '../store/store.js';
import type { Contenders, Effort, Estimates, Plan, Settling } from '../types.js';
import { ceiling, RECALL_SLACK, recallAtLists, settingFor } from './calibration.js';
import {
  indexCosts,
  LISTING_COST,
  memoryRowCost,
  rerankCost,
  searchCost,
  SPARSE_ROW_COST,
  storedRowCost,
  TESTING_COST,
} from './costs.js';
import { type Gpu, deviceUse } from './device-use.js';
import { costWithShortlists, shortlistUse } from './shortlists.js';

/** What is known of a filter. */
export interface Matching {
  /** About how many pass. */
  rows: number;
  /** How many have to be looked at to list those. No more than this pass. */
  candidates: number;
  isReused: boolean;
  /** Whether testing one row is cheap. */
  isSimple: boolean;
}

export interface Situation {
  settings: CollectionSettings;
  index: Index | undefined;
  counts: Counts;
  hasFiles: boolean;
  /** Under a memory budget, nothing as large as the lists may be made. */
  hasBudget: boolean;
  device: Gpu | null;
  /** Absent without a filter. */
  matching?: Matching;
  /** Absent while the calibration does well enough for the live queries. */
  effort?: Effort;
}

/** How a search of the index finds the rows that pass its filter: see `Matches` in the kernels. */
type Matches = Probing['matches'];

export interface Decision {
  plan: Plan;
  reason: string;
  estimates: Estimates;
  matches?: Matches;
  /** Whether an exact plan measures the stored vectors, and not their compact copies. */
  isPrecise?: boolean;
}

export const DEFAULT_RECALL = 0.95;
/** Doubling the rows seen brings about this many new hits for each one that is still missing. */
const TOLERATED_MISSES = 2;
/** Without a filter, only a query that is far harder than those of the calibration is to go on. */
const TOLERATED_PLAIN_MISSES = 5;
/** The hardest queries get this many times the mean number of candidates. */
const MOST_CONTENDERS = 12;
/** From this share of matching rows on, a scan lets few enough through to test each. */
const TESTED_SHARE = 0.02;
/** Below this share, packing a list costs less than scanning it once. */
const PACKED_AT_ONCE = 0.04;
/** Above this share, a packed copy saves too little to be worth its memory. */
const PACKED_IF_REUSED = 0.6;
/** A scan past the calibrated depth can miss its recall, so it has to be this many times as quick. */
const UNCALIBRATED_LEAD = 2;

const SHOWN_AS = {
  listed: 'packed',
  tested: 'masked',
  marked: 'masked',
  packed: 'packed',
} as const;
const HOW_MATCHED: Record<Matches, string> = {
  listed: 'The matching rows are few, so each is scored by its code and no list is scanned.',
  tested:
    'The scan tests the rows that come near against the filter, and probing goes on until the hits settle.',
  marked: 'The scan masks the rows that do not match, and probing goes on until the hits settle.',
  packed:
    'The scan reads copies of the lists that hold only matching rows, and probing goes on until the hits settle.',
};

function shareOf({ counts, matching }: Situation): Pick<Estimates, 'matchingRows' | 'selectivity'> {
  const matchingRows = Math.min(counts.live, matching?.rows ?? Infinity);
  return { matchingRows, selectivity: counts.live === 0 ? 1 : matchingRows / counts.live };
}

export const isByHand = ({ probes, candidates }: Goal): boolean =>
  probes !== undefined || candidates !== undefined;

function listingCost({ matching, counts }: Situation): number {
  return matching ? matching.candidates * LISTING_COST : counts.slots / 100;
}

function hasCompactRows({ settings, index }: Situation): boolean {
  return (
    index !== undefined && settings.index.rerank !== 'disk' && settings.index.rerank !== 'none'
  );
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
  const { settings, hasFiles, counts } = situation;
  const { matchingRows, selectivity } = shareOf(situation);
  const isPrecise = inFloat32 || !hasCompactRows(situation);
  const inOrder = isPrecise ? storedRowCost(settings.dimension) : memoryRowCost(settings.dimension);
  const scattered = rerankCost(settings.dimension, isPrecise ? 'disk' : settings.index.rerank);
  const rowCost = Math.min(scattered, inOrder / selectivity);
  const measuring = settings.sparse ? counts.slots * SPARSE_ROW_COST : matchingRows * rowCost;
  return {
    plan: { kind: 'exact', source: isPrecise && hasFiles ? 'disk' : 'memory' },
    reason,
    isPrecise,
    estimates: {
      matchingRows,
      selectivity,
      lists: 0,
      rows: 0,
      candidates: matchingRows,
      recall: 1,
      milliseconds: (measuring + listingCost(situation)) / 1e6,
    },
  };
}

function sumPostings(goal: Goal, situation: Situation): Decision {
  if (isByHand(goal)) {
    throw invalid(
      `${goal.probes === undefined ? 'candidates' : 'probes'} does not go with a sparse collection, which is always searched exactly. Leave it out.`,
    );
  }
  return measureAll(
    situation,
    true,
    "The vectors are sparse, so the posting lists of the query's coordinates are summed.",
  );
}

function scanMode(goal: Goal, situation: Situation): Matches | undefined {
  const { matching, counts, hasBudget, device } = situation;
  if (!matching) return undefined;
  const share = matching.rows / counts.entries;
  if (matching.isReused) return share < PACKED_IF_REUSED && !hasBudget ? 'packed' : 'marked';
  if (share >= TESTED_SHARE && matching.isSimple && !isByHand(goal) && !device) return 'tested';
  return share < PACKED_AT_ONCE && !hasBudget ? 'packed' : 'marked';
}

/** The factors were fitted to class and half-space filters, on real and synthetic data. */
function settlingFor(
  k: number,
  target: number,
  { index }: CollectionSettings,
  toleratedMisses = TOLERATED_MISSES,
): Settling {
  const missing = Math.max(1 - target, 0.002);
  return {
    tolerance: Math.floor(k * (1 - target) * toleratedMisses),
    displacedRows: Math.ceil((3.5 * k) / missing),
    displacedCandidates: index.rerank === 'none' ? 0 : Math.ceil(0.17 * k * Math.log(missing) ** 2),
  };
}

/** `typical` is how many rows the margin takes in on average. */
function contendersFor(
  margin: number,
  least: number,
  typical: number,
  device: Gpu | null,
): Contenders {
  const most = MOST_CONTENDERS * typical;
  // A lower limit costs the hardest queries a little recall, and leaving the GPU would cost far more.
  const onDevice = Math.max(2 * typical, (device?.mostCandidates ?? Infinity) / 2);
  return { margin, least, most: Math.min(most, onDevice) };
}

function probe(
  goal: Goal,
  situation: Situation,
  { summary, calibration }: Index,
  target: number,
  matches = scanMode(goal, situation),
): Decision {
  const { settings, matching, hasBudget, device } = situation;
  const { live, entries, looseStrays } = situation.counts;
  const { matchingRows, selectivity } = shareOf(situation);
  const k = Math.max(1, Math.min(goal.k, live, matching?.candidates ?? Infinity));
  const density = matchingRows / calibration.rows;
  // The nearest k of a sparser set lie as far out as more neighbours did in the calibrated one,
  // and in a denser set more rows come within a code's error of them.
  const reach = settingFor(calibration, k / Math.min(1, Math.max(density, 1e-9)), target);
  const depthRecall =
    goal.probes === undefined
      ? target
      : Math.max(target, recallAtLists(calibration, k, goal.probes));
  const deep = settingFor(calibration, k, depthRecall);
  const depth = deep.candidates * Math.max(1, density) ** 0.4;

  const byHand = isByHand(goal);
  const isListed = matches === 'listed';
  const filter = matches ? SHOWN_AS[matches] : 'none';
  const fixedLists = isListed ? summary.lists : goal.probes;
  const isCalibrated = !matches && reach.widen === 1;
  const tolerated = isCalibrated ? TOLERATED_PLAIN_MISSES : TOLERATED_MISSES;
  const settling =
    fixedLists === undefined ? settlingFor(k, target, settings, tolerated) : undefined;
  const least = settling ? k + settling.tolerance + 1 : k;
  // Without a scan, nothing tells whether the matches lie away from the query.
  const spare = isListed ? settlingFor(k, target, settings).displacedCandidates : 0;
  const wanted = goal.candidates ?? Math.ceil(depth) + spare;
  const candidates = settings.index.rerank === 'none' ? least : Math.max(least, wanted);
  // Calibration saw no filter, so a search with one keeps the typical number whatever its scores.
  const contenders =
    typeof deep.margin !== 'number' || goal.candidates !== undefined
      ? undefined
      : contendersFor(deep.margin, matches ? candidates : least, candidates, device);
  const effort = byHand ? undefined : situation.effort;

  const planned = goal.probes ?? reach.lists * (effort?.usual ?? 1);
  const lists = isListed ? 0 : Math.min(summary.lists, planned);
  const inLists = Math.min(
    entries,
    (lists / reach.lists) * reach.rows * (entries / calibration.rows),
  );
  const rows =
    matches === 'packed' ? Math.min(inLists, inLists * selectivity + 16 * lists) : inLists;
  const measured = Math.min(matchingRows, candidates * (effort?.usual ?? 1) + looseStrays);
  const costs = indexCosts(settings, summary);
  const masking = filter === 'masked' ? (TESTING_COST * candidates) / selectivity : 0;
  // What a reused filter has worked out is kept. The rest is paid for by each search.
  const findsAll = isListed || (matching?.isReused === false && matches !== 'tested');
  const listing = findsAll ? listingCost(situation) + matchingRows * costs.listedRow : 0;
  const packing =
    findsAll && matches === 'packed' ? inLists * costs.row + rows * costs.listedRow : 0;
  const probing =
    searchCost(costs, { lists, rows, candidates: measured }) + masking + listing + packing;

  const shortlists =
    !matches && !byHand && hasCompactRows(situation) ? calibration.shortlists : undefined;
  const use = shortlists && shortlistUse(shortlists, k, target);
  const nanoseconds =
    shortlists && use
      ? costWithShortlists(shortlists, use.share, settings.dimension, costs, probing)
      : probing;
  const displaced = matches ? (settling?.displacedCandidates ?? 0) : 0;
  const mostCandidates = (contenders?.most ?? candidates) + displaced;
  const scanning = (lists * costs.list + rows * costs.row + masking) * (1 - (use?.share ?? 0));
  const onDevice = isListed ? undefined : deviceUse(device, hasBudget, mostCandidates, scanning);
  const correction = effort ? ' It is raised, because a sample of live queries fell short.' : '';
  const reason = byHand
    ? 'The work was set by hand.'
    : probeReason(matches, target, calibration) + correction;
  return {
    plan: {
      kind: 'probe',
      probes:
        fixedLists === undefined
          ? { remoteness: reach.remoteness, widen: reach.widen }
          : { lists: Math.min(summary.lists, fixedLists) },
      candidates,
      ...(contenders && { contenders }),
      ...(effort && { effort }),
      rerank: settings.index.rerank,
      filter,
      ...(settling && { settling }),
      ...(use && { shortlistRadius: use.radius }),
      ...(onDevice?.device && { device: onDevice.device }),
    },
    reason: onDevice ? `${reason} ${onDevice.reason}` : reason,
    matches,
    estimates: {
      matchingRows,
      selectivity,
      lists,
      rows: isListed ? matchingRows : rows,
      candidates: measured,
      ...(!byHand && { recall: reach.recall }),
      milliseconds: nanoseconds / 1e6,
    },
  };
}

function probeReason(
  matches: Matches | undefined,
  target: number,
  { queries }: Calibration,
): string {
  const calibrated = `This is the cheapest setting that reached recall ${Number(target.toFixed(3))} on ${queries} calibration queries`;
  return matches
    ? `${calibrated}, widened for the filter. ${HOW_MATCHED[matches]}`
    : `${calibrated}.`;
}

/** What plans are compared by. */
function weightOf({ plan, matches, estimates }: Decision): number {
  const isWidened = plan.kind === 'probe' && 'widen' in plan.probes && plan.probes.widen > 1;
  return estimates.milliseconds * (matches && isWidened ? UNCALIBRATED_LEAD : 1);
}

export function choosePlan(goal: Goal, situation: Situation): Decision {
  const { index, settings, matching, counts, hasBudget } = situation;
  if (settings.sparse) return sumPostings(goal, situation);
  if (goal.exact && index && !settings.storeVectors)
    throw needsVectors('exact: true', `To rank every code, pass probes: ${index.summary.lists}.`);
  if (goal.exact) return measureAll(situation, true, 'Exact search was asked for.');
  if (!index) return measureAll(situation, true, 'The collection has no index yet.');

  const reachable = ceiling(index.calibration, goal.k);
  const target = goal.recall ?? DEFAULT_RECALL;
  if (isByHand(goal)) return probe(goal, situation, index, target);
  if (isLossless(settings) && (target === 1 || target > reachable + RECALL_SLACK)) {
    return measureAll(situation, true, `Only exact search is known to reach recall ${target}.`);
  }
  if (!isLossless(settings) && goal.recall !== undefined && target > reachable) {
    const most = Math.floor(reachable * 1000) / 1000;
    throw invalid(
      `recall ${target} is above ${most}, the ceiling of this index for k = ${goal.k} with rerank: "${settings.index.rerank}". Ask for less${settings.storeVectors ? ', pass exact: true,' : ''} or use more codebooks or a finer rerank.`,
    );
  }

  const reached = target > reachable ? reachable - RECALL_SLACK : target;
  const choices = [probe(goal, situation, index, reached)];
  if (matching && !counts.hasLocalTables && !hasBudget)
    choices.push(probe(goal, situation, index, reached, 'listed'));
  if (settings.index.rerank !== 'none')
    choices.push(
      measureAll(situation, false, 'Measuring all the matching rows costs less than probing.'),
    );
  return choices.reduce((best, next) => (weightOf(next) < weightOf(best) ? next : best));
}
