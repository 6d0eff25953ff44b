import type { Dataset } from '../data/dataset.js';
import type { Engine } from '../engines/engine.js';
import { release } from '../engines/release.js';
import { lancedb, nearlist, zvec } from '../engines/roster.js';
import { requestWorker } from '../engines/worker-commands.js';
import { type Candidate, lancedbCandidates, zvecCandidates } from './candidates.js';

export interface RequestEngine extends Engine {
  /** The settings to screen. A build of nearlist has none, since it is asked for the recall. */
  candidates?(dataset: Dataset): Candidate[];
  /** It has one call for many queries. */
  batches?: boolean;
}

function inRequestWorker(engine: Engine): Engine {
  const { name, label } = engine;
  return {
    name,
    label,
    async install() {
      await engine.install();
      return requestWorker(name);
    },
  };
}

export const REQUEST_ENGINES: RequestEngine[] = [
  { ...inRequestWorker(nearlist), batches: true },
  { ...inRequestWorker(release), batches: true },
  { ...zvec, candidates: zvecCandidates },
  { ...inRequestWorker(lancedb), candidates: lancedbCandidates },
];
