// The settings that each peer is screened over.
import type { Dataset } from '../data/dataset.js';
import { listCounts } from '../engines/engine.js';
import { lancedb } from '../engines/roster.js';
import type { Options } from '../workers/protocol.js';

export interface Candidate {
  index: Options;
  /** Ways to search it. The `ef` or `probes` of each is only where tuning starts. */
  searches: Options[];
}

export function zvecCandidates({ rows }: Dataset): Candidate[] {
  const { usual } = listCounts(rows);
  const withRefiner = (effort: Options) => [effort, { ...effort, refine: true }];
  const graph = (index: Options) => ({ index, searches: withRefiner({ ef: 64 }) });
  const inverted = (lists: number) => ({
    index: { type: 'ivf-rabitq', lists },
    searches: withRefiner({ probes: 32 }),
  });
  return [
    graph({ type: 'hnsw', m: 24, efConstruction: 200, quantizer: 'int8' }),
    // These are zvec's default `m` and `efConstruction`.
    graph({ type: 'hnsw', m: 50, efConstruction: 500, quantizer: 'int8', contiguous: true }),
    inverted(usual),
    graph({ type: 'hnsw', m: 24, efConstruction: 200, quantizer: 'fp16', contiguous: true }),
  ];
}

export function lancedbCandidates(dataset: Dataset): Candidate[] {
  // Under a selective filter, measuring the rows that pass can beat the index.
  const exact = { exact: true };
  return [
    {
      index: { type: 'hnsw-sq', lists: 1, m: 24, efConstruction: 200 },
      searches: [{ ef: 64 }, { ef: 64, refine: 2 }, exact],
    },
    {
      index: { type: 'ivf-pq', ...lancedb.sweep(dataset).start.index },
      searches: [{ probes: 32, refine: 5 }, { probes: 32, refine: 15 }, exact],
    },
  ];
}
