import { invalid } from '../errors.js';
import { LIMITS } from '../limits.js';
import type { LearningMethod, OptimizeProgress } from '../types.js';
import { encodeIds, readIds } from './ids.js';
import {
  checkCount,
  fields,
  type Fields,
  firstGiven,
  flag,
  oneOf,
  optionalCallback,
  optionalSignal,
  someOf,
} from './values.js';
import { readQueries, type Shape } from './vectors.js';

/** Queries like the real ones. They are stored, and serve every later build. */
export interface QuerySample {
  queries: Float32Array;
  /** The encoded id of a row that each query should find. */
  positives: Buffer | null;
  methods: LearningMethod[];
  adopt: 'ifBetter' | 'always';
}

export interface OptimizeRequest {
  /** Null removes the stored one. */
  sample: QuerySample | null | undefined;
  mayRetrain: boolean;
  signal: AbortSignal | undefined;
  onProgress: ((progress: OptimizeProgress) => void) | undefined;
}

/** In the order in which they are tried, each on top of those adopted before it. */
export const LEARNING_METHODS = ['codebooks', 'router', 'shortlists'] as const;
/** Fewer measure recall so roughly that searches would fall short of what they are asked for. */
export const LEAST_SAMPLE_QUERIES = 50;
const SAMPLE_OPTIONS = ['positives', 'learn', 'adopt'];
const OPTIONS = ['sampleQueries', ...SAMPLE_OPTIONS, 'retrain', 'onProgress', 'signal'];

function readSample(given: Fields, shape: Shape): OptimizeRequest['sample'] {
  const { sampleQueries, positives, learn = LEARNING_METHODS, adopt = 'ifBetter' } = given;
  if (sampleQueries === undefined || sampleQueries === null) {
    const idle = firstGiven(given, SAMPLE_OPTIONS);
    if (idle) throw invalid(`${idle} has no effect without sampleQueries.`);
    return sampleQueries;
  }
  if (shape.sparse)
    throw invalid(
      'sampleQueries tune an index, and a sparse collection is searched exactly without one.',
    );
  const queries = readQueries(sampleQueries, shape, 'sampleQueries');
  const count = queries.length / shape.dimension;
  if (count < LEAST_SAMPLE_QUERIES)
    throw invalid(
      `calibrating takes at least ${LEAST_SAMPLE_QUERIES} sampleQueries, not ${count}. Give a few hundred, or leave them out.`,
    );
  checkCount(count, 'sampleQueries', LIMITS.sampleQueries, 'Pass fewer.');
  const ids = positives === undefined ? undefined : readIds(positives, 'positives');
  if (ids && ids.length !== count) {
    throw invalid(
      `there are ${ids.length} positives for ${count} sampleQueries. Give one id for each query.`,
    );
  }
  const wanted = someOf(learn, 'learn', LEARNING_METHODS, LEARNING_METHODS.length);
  return {
    queries,
    positives: ids ? encodeIds(ids) : null,
    methods: LEARNING_METHODS.filter((method) => wanted.includes(method)),
    adopt: oneOf(adopt, 'adopt', ['ifBetter', 'always']),
  };
}

export function readOptimizeRequest(options: unknown, shape: Shape): OptimizeRequest {
  const given = fields(options, OPTIONS, 'the options of optimize');
  return {
    sample: readSample(given, shape),
    mayRetrain: flag(given.retrain, 'retrain', true),
    onProgress: optionalCallback(given.onProgress, 'onProgress'),
    signal: optionalSignal(given.signal),
  };
}
