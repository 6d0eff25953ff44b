// The sample of queries that `optimize` can be given.
import { invalid } from '../errors.js';
import { LIMITS } from '../limits.js';
import type { Id, LearningMethod, OptimizeProgress } from '../types.js';
import { encodeIds } from './ids.js';
import { checkCount, firstGiven } from './values.js';
import type { Shape } from './vectors.js';

/** Queries like the real ones. They are stored, and serve every later build. */
export interface QuerySample {
  queries: Float32Array;
  /** The encoded id of a row that each query should find. */
  positives: Buffer | null;
  methods: LearningMethod[];
  adopt: 'ifBetter' | 'always';
}

export type OptimizeRequest = {
  /** Null removes the stored ones. */
  sampleQueries: Float32Array | null | undefined;
  positives: Id[] | undefined;
  learn: LearningMethod[] | undefined;
  adopt: QuerySample['adopt'] | undefined;
  retrain: boolean;
  signal: AbortSignal | undefined;
  onProgress: ((progress: OptimizeProgress) => void) | undefined;
};

/** In the order in which they are tried, each on top of those adopted before it. */
export const LEARNING_METHODS = ['codebooks', 'router', 'shortlists'] as const;
/** Fewer measure recall so roughly that searches would fall short of what they are asked for. */
export const LEAST_SAMPLE_QUERIES = 50;

export function checkSample(request: OptimizeRequest, { dimension }: Shape): void {
  const { sampleQueries, positives } = request;
  if (!sampleQueries) {
    const idle = firstGiven(request, ['positives', 'learn', 'adopt']);
    if (idle) throw invalid(`${idle} has no effect without sampleQueries.`);
    return;
  }
  const count = sampleQueries.length / dimension;
  if (count < LEAST_SAMPLE_QUERIES)
    throw invalid(
      `calibrating takes at least ${LEAST_SAMPLE_QUERIES} sampleQueries, not ${count}. Give a few hundred, or leave them out.`,
    );
  checkCount(count, 'sampleQueries', LIMITS.sampleQueries, 'Pass fewer.');
  if (positives && positives.length !== count) {
    throw invalid(
      `there are ${positives.length} positives for ${count} sampleQueries. Give one id for each query.`,
    );
  }
}

/** Null removes the stored one. */
export function sampleOf(request: OptimizeRequest): QuerySample | null | undefined {
  const { sampleQueries: queries, positives, learn, adopt = 'ifBetter' } = request;
  if (!queries) return queries;
  return {
    queries,
    positives: positives ? encodeIds(positives) : null,
    methods: LEARNING_METHODS.filter((method) => learn?.includes(method) ?? true),
    adopt,
  };
}
