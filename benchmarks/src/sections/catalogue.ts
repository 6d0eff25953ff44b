import type { Bench } from './bench.js';
import { measureChurn } from './churn.js';
import { measureCompact } from './compact.js';
import { FILTERS, measureFilters } from './filters.js';
import { measureGrowth } from './growth.js';
import { measureGrpc, measureOverload } from './grpc.js';
import { measureLearning } from './learning.js';
import { measureOnline } from './online.js';
import { measurePaging } from './paging.js';
import { measurePlanner } from './planner.js';
import { measureQuantizers } from './quantizers.js';
import { measureRequests } from './requests.js';
import { measureResources } from './resources.js';
import { measureSpeed } from './speed.js';
import { measureStreaming, STREAMS } from './streaming.js';
import { measureTenants } from './tenants.js';
import { measureUnlike, UNLIKE_QUERIES } from './unlike.js';

interface Section {
  measure(bench: Bench): Promise<unknown>;
  /** It has nothing to measure without nearlist. */
  nearlistOnly?: boolean;
  /** The data sets that it is limited to. */
  datasets?: string[];
}

const sections = {
  speed: { measure: measureSpeed },
  planner: { measure: measurePlanner, nearlistOnly: true },
  unlike: { measure: measureUnlike, nearlistOnly: true, datasets: Object.keys(UNLIKE_QUERIES) },
  resources: { measure: measureResources },
  compact: { measure: measureCompact, nearlistOnly: true },
  requests: { measure: measureRequests, datasets: ['glove-cosine', 'minilm-cosine'] },
  filters: { measure: measureFilters, datasets: Object.keys(FILTERS) },
  growth: { measure: measureGrowth, nearlistOnly: true, datasets: ['sift-l2'] },
  quantizers: { measure: measureQuantizers, nearlistOnly: true, datasets: ['glove-dot'] },
  learning: { measure: measureLearning, nearlistOnly: true, datasets: ['minilm-cosine'] },
  online: { measure: measureOnline, nearlistOnly: true, datasets: ['fashion-l2'] },
  streaming: { measure: measureStreaming, nearlistOnly: true, datasets: Object.keys(STREAMS) },
  churn: { measure: measureChurn, nearlistOnly: true, datasets: ['sift-l2'] },
  paging: { measure: measurePaging, nearlistOnly: true, datasets: ['sift-l2', 'minilm-cosine'] },
  tenants: { measure: measureTenants, nearlistOnly: true, datasets: ['sift-l2'] },
  grpc: { measure: measureGrpc, nearlistOnly: true },
  overload: { measure: measureOverload, nearlistOnly: true, datasets: ['glove-cosine'] },
};

export type SectionName = keyof typeof sections;
export type SectionData<Name extends SectionName> = Awaited<
  ReturnType<(typeof sections)[Name]['measure']>
>;

export const SECTIONS: Record<SectionName, Section> = sections;
