import type { Result } from '../results.js';
import { CHURN } from '../sections/churn.js';
import { ITEMS, type OnlineRun } from '../sections/online.js';
import { mean } from '../statistics.js';
import * as format from './format.js';
import type { Table } from './table.js';

export function onlineMeans({ steps }: OnlineRun): { recall: number; updateSeconds: number } {
  return {
    recall: mean(steps.map(({ recall }) => recall)),
    updateSeconds: mean(steps.flatMap(({ updateSeconds }) => updateSeconds ?? [])),
  };
}

export function onlineTable({ dataset, data }: Result<'online'>): Table {
  return {
    title: `Online PQ on ${dataset.name}`,
    note: 'Means over the batches. An update is a synced upsert of one batch and the `optimize()` after it.',
    header: ['Codebooks', `Recall 1@${ITEMS}`, 'Update'],
    rows: data.map((run) => {
      const { recall, updateSeconds } = onlineMeans(run);
      return [run.name, format.recall(recall), format.milliseconds(updateSeconds)];
    }),
  };
}

const QUARTERS = [0, 1, 2, 3];

/** The peaks within each quarter of the turnovers. */
export function churnPeaks({ data: { peaks } }: Result<'churn'>): typeof peaks {
  return QUARTERS.map((quarter) => {
    const some = peaks.slice((quarter * peaks.length) / 4, ((quarter + 1) * peaks.length) / 4);
    return {
      memoryBytes: Math.max(...some.map(({ memoryBytes }) => memoryBytes)),
      diskBytes: Math.max(...some.map(({ diskBytes }) => diskBytes)),
    };
  });
}

export function churnTables(result: Result<'churn'>): Table[] {
  const each = CHURN.turnovers / QUARTERS.length;
  return [
    {
      title: 'Steady churn',
      note: `Rows of ${result.dataset.name} are written without a pause through a window of ${format.count(CHURN.windowRows)}. Memory is the whole process's.`,
      header: ['Turnovers', 'Peak memory', 'Peak disk'],
      rows: churnPeaks(result).map(({ memoryBytes, diskBytes }, quarter) => [
        `${quarter * each + 1} to ${(quarter + 1) * each}`,
        ...[memoryBytes, diskBytes].map(format.megabytes),
      ]),
    },
    {
      title: 'One upsert',
      note: 'One row at a time, into an indexed collection of synthetic rows.',
      header: ['Durability', 'Rows', 'p50', 'p99'],
      rows: result.data.upserts.flatMap(({ durability, sizes }) =>
        sizes.map(({ rows, p50, p99 }) => [
          durability,
          format.count(rows),
          ...[p50, p99].map(format.milliseconds),
        ]),
      ),
    },
  ];
}
