// Remembers the plans for one store, each in the form that native code runs.
import {
  type Counts,
  kernels,
  type Plan as NativePlan,
  type Probing,
  type Raise,
} from '../../rust-kernels/index.js';
import { type Goal, isSameGoal } from '../calls/search-options.js';
import type { AppliedFilter } from '../store/filters.js';
import type { Correction, Store } from '../store/store.js';
import { choosePlan, type Decision, type Matching } from './planner.js';

export interface Planned extends Decision {
  goal: Goal;
  matching: Matching | undefined;
  native: NativePlan;
  /** What it was made for. */
  counts: Counts;
  calibration: unknown;
  correction: Correction | undefined;
}

const REMEMBERED = 64;
/** Planning takes longer than a search, so a plan outlasts writes that change this share of the rows. */
const TOLERATED_CHANGE = 0.1;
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

/** The candidates grow about as the fourth power of their margin, and so in step with the lists. */
export function raiseFor(effort: number): Raise {
  return { lists: effort, margin: effort ** 0.25 };
}

function probingOf(
  { plan, matches = 'marked', estimates }: Decision,
  { index }: Store,
): Probing | undefined {
  if (plan.kind !== 'probe' || !index) return undefined;
  const effort = {
    missedShare: MISSED_AMONG_STRAYS * (1 - (estimates.recall ?? 0.995)),
    candidates: plan.contenders?.least ?? plan.candidates,
    contenders: plan.contenders,
    raise: plan.effort && raiseFor(plan.effort.usual),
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
  correction: Correction | undefined,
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
    effort: correction?.effort,
  });
  const native = new (kernels().Plan)(
    counts.revision,
    k,
    decision.isPrecise ?? false,
    probingOf(decision, store),
    'effort' in decision.plan ? correction?.unusual : undefined,
  );
  return Object.assign(decision, {
    goal,
    matching,
    native,
    counts,
    calibration: index?.calibration,
    correction,
  });
}

function isCurrent(
  { counts: then, calibration, goal }: Planned,
  { counts, index }: Store,
): boolean {
  if (then === counts) return true;
  const added = counts.slots - then.slots;
  const changed = added + (then.live + added - counts.live);
  return (
    then.revision === counts.revision &&
    calibration === index?.calibration &&
    // A plan is cut to fit a collection of fewer than k rows.
    goal.k < then.live &&
    changed <= TOLERATED_CHANGE * then.live
  );
}

const remembered = new WeakMap<Store, Planned[]>();

/** The filter must have a current estimate. */
export function planFor(store: Store, goal: Goal, filter: AppliedFilter | undefined): Planned {
  const matching = filter && matchingOf(filter);
  let plans = remembered.get(store);
  if (!plans) remembered.set(store, (plans = []));
  const known = plans.find(
    (own) => isSameMatching(own.matching, matching) && isSameGoal(own.goal, goal),
  );
  const correction = filter ? store.findings?.filtered : store.findings?.plain;
  if (known && known.correction === correction && isCurrent(known, store)) return known;
  if (known) plans.splice(plans.indexOf(known), 1);
  const planned = makePlan(store, goal, matching, correction);
  if (plans.unshift(planned) > REMEMBERED) plans.pop();
  return planned;
}

/** A plan that gives every query some effort, whatever the check has found so far. It is not remembered. */
export function trialPlan(
  store: Store,
  goal: Goal,
  filter: AppliedFilter | undefined,
  effort: number,
): Planned {
  const correction = { effort: { usual: effort, unusual: effort } };
  return makePlan(store, goal, filter && matchingOf(filter), correction);
}

/** For when the next plans have to be made for the store just as it is. */
export function forgetPlans(store: Store): void {
  remembered.delete(store);
}
