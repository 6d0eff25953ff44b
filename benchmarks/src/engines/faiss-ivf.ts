import type { Dataset } from '../data/dataset.js';
import { listCounts, type Peer, type Sweep } from './engine.js';
import { pythonWorker } from './worker-commands.js';

export const faissIvf: Peer = {
  name: 'faiss-ivf',
  label: 'Faiss IVF-PQ',
  effort: 'probes and candidates',
  install: () => pythonWorker('faiss_ivf', 'faiss'),
  sweep,
  shortSweep,
};

function sweep(dataset: Dataset): Sweep {
  const lists = listCounts(dataset.rows);
  const codes = codeChoices(dataset);
  return {
    start: {
      index: {
        codes: codes[0],
        residual: dataset.metric !== 'l2',
        lists: lists.usual,
        refine: 'Flat',
      },
      search: { implem: 0 },
    },
    axes: [
      { part: 'index', name: 'codes', values: codes },
      { part: 'index', name: 'residual', values: [false, true] },
      { part: 'index', name: 'refine', values: ['Flat', 'SQfp16', 'SQ8'] },
      { part: 'index', name: 'lists', values: lists.all, ordered: true },
      // Query by query (10, 11) or list by list (12, 13), into a heap or a reservoir; 0 chooses.
      { part: 'search', name: 'implem', values: [0, 10, 11, 12, 13] },
    ],
  };
}

/** The choices that full screening tends to end at, with the usual number of lists. */
function shortSweep(dataset: Dataset): Sweep {
  const { start } = sweep(dataset);
  const { dimension } = dataset;
  const codes = dimension < 256 ? [start.index.codes, `PQ${dimension}`] : ['OPQ128_256,PQ128'];
  return {
    start: { ...start, index: { ...start.index, codes: codes[0] } },
    axes: [
      { part: 'index', name: 'codes', values: codes },
      { part: 'index', name: 'refine', values: ['Flat', 'SQfp16'] },
      { part: 'search', name: 'implem', values: [0, 13] },
    ],
  };
}

/** Factory strings, less the `x4fs` that follows them. */
function codeChoices({ dimension, metric }: Dataset): string[] {
  const plain = [2, 4, 1]
    .filter((width) => dimension % width === 0)
    .map((width) => dimension / width);
  const rotated = (codebooks: number, width: number) =>
    `OPQ${codebooks}_${codebooks * width},PQ${codebooks}`;
  const choices = plain.map((codebooks) => `PQ${codebooks}`);
  if (dimension < 256) {
    choices.push(rotated(Math.ceil(dimension / 2), 2), rotated(Math.ceil(dimension * 0.375), 2));
  } else {
    choices.push(rotated(Math.ceil(dimension / 4), 4), rotated(128, 2), rotated(64, 2));
    // PCA subtracts the mean, which only Euclidean distance survives.
    choices.push(metric === 'l2' ? 'PCAR128,PQ64' : rotated(Math.ceil(dimension / 2), 2));
  }
  return choices;
}
