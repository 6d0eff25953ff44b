import type { Result } from '../results.js';
import { ITEMS, type OnlineRun } from '../sections/online.js';
import { mean } from '../statistics.js';
import { atLeast, type Check } from './check.js';
import * as format from './format.js';
import type { Table } from './table.js';

function onlineMeans({ steps }: OnlineRun): { recall: number; updateSeconds: number } {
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

export function onlineChecks({ data }: Result<'online'>): Check[] {
  const of = (wanted: OnlineRun['name']) => onlineMeans(data.find(({ name }) => name === wanted)!);
  const frozen = of('frozen');
  const online = of('online');
  const retrained = of('retrained');
  return [
    atLeast('Recall of online − frozen PQ', online.recall - frozen.recall, 0, format.gain),
    atLeast(
      'Time to retrain ÷ to update online',
      retrained.updateSeconds / online.updateSeconds,
      10,
      format.ratio,
    ),
  ];
}
