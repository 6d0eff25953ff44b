// The two fastest indexes of rabitqlib, the library of RaBitQ's authors.
import { listCounts, type Peer } from './engine.js';
import { pythonWorker } from './worker-commands.js';

export const symphonyQg: Peer = {
  name: 'symphony-qg',
  label: 'SymphonyQG',
  effort: 'ef',
  slowBuilds: true,
  install: () => pythonWorker('symphony_qg', 'rabitq'),
  sweep: ({ dimension }) => ({
    start: { index: { bits: 32, degree: 32 }, search: {} },
    axes: [
      // 32 keeps the vectors as they are, and fewer keep codes of them. A short vector is the lesser
      // part of its node, beside the codes of its neighbours.
      { part: 'index', name: 'bits', values: dimension < 256 ? [32] : [32, 8, 4], ordered: true },
      { part: 'index', name: 'degree', values: [32, 64, 96], ordered: true },
    ],
  }),
};

const rabitqIvf: Peer = {
  name: 'rabitq-ivf',
  label: 'IVF-RaBitQ',
  effort: 'probes',
  slowBuilds: true,
  install: () => pythonWorker('rabitq_ivf', 'rabitq'),
  sweep({ rows }) {
    const lists = listCounts(rows);
    return {
      start: { index: { lists: 2 * lists.usual, bits: 32 }, search: { highAccuracy: false } },
      axes: [
        { part: 'index', name: 'bits', values: [32, 7, 5], ordered: true },
        { part: 'index', name: 'lists', values: lists.all, ordered: true },
        { part: 'search', name: 'highAccuracy', values: [false, true] },
      ],
    };
  },
};

export const RABITQ_PEERS = [symphonyQg, rabitqIvf];
