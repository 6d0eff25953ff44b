import { type Axis, listCounts, type Peer } from './engine.js';
import { pythonWorker } from './worker-commands.js';

export const scann: Peer = {
  name: 'scann',
  label: 'ScaNN',
  effort: 'probes and candidates',
  slowBuilds: true,
  install: () => pythonWorker('scann_tree', 'scann'),
  sweep({ rows, dimension, metric }) {
    const lists = listCounts(rows);
    const axis = (name: string, values: Axis['values'], ordered = false): Axis => ({
      part: 'index',
      name,
      values,
      ordered,
    });
    // ScaNN's advice is 0.2 at dimension 100, and products of unit vectors shrink as 1/√dimension.
    const threshold = (scale: number) =>
      Number(Math.min(0.5, scale / Math.sqrt(dimension)).toFixed(2));
    // ScaNN offers PCA, SOAR and both anisotropic losses for inner products only.
    const innerProductAxes = [
      ...(dimension >= 256 ? [axis('pca', [0, 256, 128], true)] : []),
      axis('soar', [0, 1]),
      axis('avq', [0, 2.5]),
      axis('threshold', [threshold(2), threshold(3)]),
    ];
    return {
      start: {
        index: {
          lists: lists.usual,
          dimensionsPerBlock: 2,
          pca: 0,
          soar: 0,
          avq: 0,
          threshold: metric === 'l2' ? 0 : threshold(2),
          reorder: 'bfloat16',
        },
        search: {},
      },
      axes: [
        axis('dimensionsPerBlock', [2, dimension >= 256 ? 4 : 3]),
        ...(metric === 'l2' ? [] : innerProductAxes),
        axis('lists', lists.all, true),
        axis('reorder', ['float32', 'bfloat16', 'int8'], true),
      ],
    };
  },
};
