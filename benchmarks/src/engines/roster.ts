import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { suitePath } from '../paths.js';
import { runCommand } from '../python-environment.js';
import { type Engine, listCounts, type Peer, type Sweep } from './engine.js';
import { faissIvf } from './faiss-ivf.js';
import { RABITQ_PEERS } from './rabitq.js';
import { release } from './release.js';
import { scann } from './scann.js';
import { nodeWorker, pythonWorker, requestWorker } from './worker-commands.js';

export const nearlist: Engine = {
  name: 'nearlist',
  label: 'nearlist',
  install: async () => nodeWorker('nearlist'),
};

const graphSweep = (): Sweep => ({
  start: { index: { links: 24, efConstruction: 100 }, search: {} },
  axes: [],
});

const faissHnsw: Peer = {
  name: 'faiss-hnsw',
  label: 'Faiss HNSW',
  effort: 'ef',
  forContext: true,
  install: () => pythonWorker('faiss_hnsw', 'faiss'),
  sweep: graphSweep,
};

const hnswlib: Peer = {
  name: 'hnswlib',
  label: 'hnswlib-node',
  effort: 'ef',
  forContext: true,
  singleThreaded: true,
  async install() {
    if (!existsSync(suitePath('node_modules/hnswlib-node/build/Release/addon.node'))) {
      // Node's own headers spare node-gyp a download.
      const prefix = resolve(process.execPath, '../..');
      const headers = existsSync(join(prefix, 'include/node')) ? [`--nodedir=${prefix}`] : [];
      const gyp = ['explore', 'hnswlib-node', '--', 'node-gyp', 'rebuild', '--silent', ...headers];
      await runCommand('npm', gyp, suitePath());
    }
    return nodeWorker('hnswlib');
  },
  sweep: graphSweep,
};

export const lancedb: Peer = {
  name: 'lancedb',
  label: 'LanceDB',
  effort: 'probes and candidates',
  forContext: true,
  install: async () => nodeWorker('lancedb'),
  sweep({ rows, dimension }) {
    const width = (dimension < 256 ? [4, 2, 1] : [8, 4, 2, 1]).find((n) => dimension % n === 0)!;
    const index = { lists: listCounts(rows).usual / 2, subVectors: dimension / width };
    return { start: { index, search: {} }, axes: [] };
  },
};

/** It takes part in the sections `requests` and `paging` only. */
export const zvec: Engine = {
  name: 'zvec',
  label: 'zvec',
  // With OMP_NUM_THREADS=1, zvec can hang in searches among writes. Its worker is still pinned.
  install: async () => ['env', '--unset=OMP_NUM_THREADS', ...requestWorker('zvec')],
};

export const PEERS: Peer[] = [faissIvf, scann, ...RABITQ_PEERS, faissHnsw, hnswlib, lancedb];
export const ENGINES: Engine[] = [nearlist, ...PEERS, release, zvec];
