// Remembers the plans for one store, each in the form that native code runs.
import {
  type Counts,
  kernels,
  type Plan as NativePlan,
  type Probing,
} from '../../rust-kernels/index.js';
import { type Goal, isSameGoal } from '../input/search-request.js';
import type { AppliedFilter } from '../store/filters.js';
import type { Store } from '../store/store.js';
import { choosePlan, type Decision, type Matching } from './planner.js';

export interface Planned extends Decision {
  goal: Goal;
  matching: Matching | undefined;
  native: NativePlan;
}

const REMEMBERED = 64;
/** Of the hits that a recall allows to be missed, provisional lists may lose this share. */
const MISSED_AMONG_STRAYS = 0.4;

/** Rounds up to four significant bits, so that filters of about one size share a plan. */
function coarse(rows: number): number {
  const step = 2 ** Math.max(0, 28 - Math.clz32(rows));
  return Math.ceil(rows / step) * step;
}

function matchingOf({ estimate, isReused, isSimple }: AppliedFilter): Matching {
  return {
    rows: coarse(estimate.matching),
    candidates: coarse(estimate.candidates),
    isReused,
    isSimple,
  };
}

function isSameMatching(a: Matching | undefined, b: Matching | undefined): boolean {
  if (!a || !b) return a === b;
  return (
    a.rows === b.rows &&
    a.candidates === b.candidates &&
    a.isReused === b.isReused &&
    a.isSimple === b.isSimple
  );
}

function probingOf(
  { plan, matches = 'marked', estimates }: Decision,
  { index }: Store,
): Probing | undefined {
  if (plan.kind !== 'probe' || !index) return undefined;
  const effort = {
    missedShare: MISSED_AMONG_STRAYS * (1 - (estimates.recall ?? 0.995)),
    candidates: plan.candidates,
    ranksByCodes: plan.rerank === 'none',
    reachWeight: index.calibration.reachWeight,
    rankWeight: index.calibration.rankWeight,
    matches,
    selectivity: estimates.selectivity,
    settling: plan.settling,
    shortlistRadius: plan.shortlistRadius,
    deviceQueries: plan.device?.leastQueries,
  };
  return Object.assign(effort, plan.probes);
}

function makePlan(
  store: Store,
  { k, recall, probes, candidates, exact }: Goal,
  matching: Matching | undefined,
): Planned {
  const { counts, settings, index, budget, resources } = store;
  const goal = { k, recall, probes, candidates, exact };
  const decision = choosePlan(goal, {
    settings,
    index,
    counts,
    hasFiles: store.sealer.isFiling,
    hasBudget: budget !== undefined,
    device: resources.workers.deviceStatus(),
    matching,
  });
  const native = new (kernels().Plan)(
    counts.revision,
    k,
    decision.isPrecise ?? false,
    probingOf(decision, store),
  );
  return Object.assign(decision, { goal, matching, native });
}

const remembered = new WeakMap<Counts, Planned[]>();

/** The filter must have a current estimate. */
export function planFor(store: Store, goal: Goal, filter: AppliedFilter | undefined): Planned {
  const matching = filter && matchingOf(filter);
  let plans = remembered.get(store.counts);
  if (!plans) remembered.set(store.counts, (plans = []));
  for (const known of plans)
    if (isSameMatching(known.matching, matching) && isSameGoal(known.goal, goal)) return known;
  const planned = makePlan(store, goal, matching);
  if (plans.unshift(planned) > REMEMBERED) plans.pop();
  return planned;
}

/** For when something that they were made for has changed, other than the table. */
export function forgetPlans({ counts }: Store): void {
  remembered.delete(counts);
}
