import type { LearningMethod, LearningResult } from '../adapters/nearlist-types.js';
import type { SampledWorkload } from '../data/sampled-workload.js';
import type { Options } from '../workers/protocol.js';
import type { ScratchIndexes } from './scratch-indexes.js';
import type { Variant } from './variants.js';

export const UNCALIBRATED = 'uncalibrated';
/** The baseline: calibrated on the sample, with nothing learned from it. */
export const CALIBRATED = 'calibration only';

/** An index after one call of `optimize`, with nearlist's own account of what it learned. */
export interface Lesson extends Variant {
  learned?: LearningResult;
  seconds?: number;
}

/** Makes a copy of an index adopt one method, whether or not it gains, or only calibrates it. */
export async function teach(
  scratch: ScratchIndexes,
  original: Options,
  workload: SampledWorkload,
  method?: LearningMethod,
  positives?: Int32Array,
): Promise<Lesson> {
  const name = positives ? `${method}, with positives` : (method ?? CALIBRATED);
  const copy = await scratch.optimizedCopy(original, `${workload.name}, ${name}`, {
    sampleQueries: workload.sampleQueries,
    positives,
    learn: method ? [method] : [],
    adopt: 'always',
  });
  return { name, ...copy };
}
