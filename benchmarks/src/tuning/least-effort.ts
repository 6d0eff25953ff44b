import { clamp } from '../statistics.js';

export interface Sample {
  effort: number;
  recall: number;
  /** CPU seconds a query. */
  cost: number;
}

export interface EffortSearch {
  target: number;
  start: number;
  least: number;
  most: number;
  /** Stop once the answer is known to within this share. */
  tolerance: number;
  /** Give up at a miss that already costs this much. */
  costLimit?: number;
}

/** Misses typically fall about as 1 / effort. */
const USUAL_SLOPE = 1;
const LARGEST_STEP = 4;

/**
 * Finds the least whole effort whose recall reaches the target, by the secant method on
 * log(effort) against log(misses), which is close to a straight line.
 */
export async function leastEffort(
  measure: (effort: number) => Promise<Omit<Sample, 'effort'>>,
  { target, start, least, most, tolerance, costLimit = Infinity }: EffortSearch,
): Promise<Sample | undefined> {
  let reached: Sample | undefined;
  let missed: Sample | undefined;
  let previous: Sample | undefined;
  let effort = clamp(Math.round(start), least, most);
  for (;;) {
    const sample = { ...(await measure(effort)), effort };
    if (sample.recall >= target) reached = sample;
    else missed = sample;

    if (!reached && (effort >= most || sample.cost > costLimit)) return undefined;
    const margin = Math.max(1, Math.floor(effort * tolerance));
    if (reached && reached.effort - (missed?.effort ?? least - 1) <= margin) return reached;

    const guess =
      reached && missed
        ? interpolate(missed, reached, target)
        : extrapolate(previous, sample, target);
    const low = missed ? missed.effort + margin : least;
    const high = reached ? reached.effort - margin : most;
    effort = clamp(Math.round(guess), Math.min(low, high), high);
    previous = sample;
  }
}

const logMisses = (recall: number) => Math.log(Math.max(1 - recall, 1e-5));

function interpolate(missed: Sample, reached: Sample, target: number): number {
  const drop = logMisses(missed.recall) - logMisses(reached.recall);
  // Keeping off the ends bounds the number of steps where recall moves in jumps.
  const share = clamp((logMisses(missed.recall) - logMisses(target)) / drop, 0.15, 0.85);
  return missed.effort * (reached.effort / missed.effort) ** share;
}

function extrapolate(previous: Sample | undefined, last: Sample, target: number): number {
  const slope = previous
    ? (logMisses(previous.recall) - logMisses(last.recall)) /
      Math.log(last.effort / previous.effort)
    : USUAL_SLOPE;
  // The small excess keeps the search moving when recall sits exactly on the target.
  const gap = logMisses(last.recall) - logMisses(target) + (last.recall >= target ? -0.01 : 0.01);
  const step = Math.exp(gap / Math.max(slope, 0.02));
  return last.effort * clamp(step, 1 / LARGEST_STEP, LARGEST_STEP);
}
