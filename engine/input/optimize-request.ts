import { invalid, overLimit, show } from '../errors.js';
import { LIMITS } from '../limits.js';
import type { LearningMethod, OptimizeProgress } from '../types.js';
import { encodeIds, readIds } from './ids.js';
import { fields, flag, oneOf, optionalCallback, optionalSignal } from './values.js';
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
  sample: QuerySample | undefined;
  mayRetrain: boolean;
  signal: AbortSignal | undefined;
  onProgress: ((progress: OptimizeProgress) => void) | undefined;
}

/** In the order in which they are tried, each on top of those adopted before it. */
const METHODS = ['codebooks', 'router', 'shortlists'] as const;
/** Fewer measure recall so roughly that searches would fall short of what they are asked for. */
export const LEAST_SAMPLE_QUERIES = 50;
const SAMPLE_OPTIONS = ['positives', 'learn', 'adopt'];

function readMethods(learn: unknown): LearningMethod[] {
  if (!Array.isArray(learn) || learn.length > METHODS.length) {
    throw invalid(
      `learn must be an array of some of ${METHODS.map(show).join(', ')}, not ${show(learn)}.`,
    );
  }
  const wanted = Array.from(learn, (method) => oneOf(method, 'each entry of learn', METHODS));
  return METHODS.filter((method) => wanted.includes(method));
}

function readSample(given: Record<string, unknown>, shape: Shape): QuerySample | undefined {
  const { sampleQueries, positives, learn = METHODS, adopt = 'ifBetter' } = given;
  if (sampleQueries === undefined) {
    const idle = SAMPLE_OPTIONS.find((option) => given[option] !== undefined);
    if (idle) throw invalid(`${idle} has no effect without sampleQueries.`);
    return undefined;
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
  if (count > LIMITS.sampleQueries) {
    throw overLimit(`there are ${count} sampleQueries, and the limit is ${LIMITS.sampleQueries}.`);
  }
  const ids = positives === undefined ? undefined : readIds(positives, 'positives');
  if (ids && ids.length !== count) {
    throw invalid(
      `there are ${ids.length} positives for ${count} sampleQueries. Give one id for each query.`,
    );
  }
  return {
    queries,
    positives: ids ? encodeIds(ids) : null,
    methods: readMethods(learn),
    adopt: oneOf(adopt, 'adopt', ['ifBetter', 'always']),
  };
}

export function readOptimizeRequest(options: unknown, shape: Shape): OptimizeRequest {
  const given = fields(
    options,
    ['sampleQueries', ...SAMPLE_OPTIONS, 'retrain', 'onProgress', 'signal'],
    'the options of optimize',
  );
  return {
    sample: readSample(given, shape),
    mayRetrain: given.retrain === undefined || flag(given.retrain, 'retrain'),
    onProgress: optionalCallback(given.onProgress, 'onProgress'),
    signal: optionalSignal(given.signal),
  };
}
