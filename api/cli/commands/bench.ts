import { writeFile } from 'node:fs/promises';
import type { Command } from 'commander';
import { invalid, NearlistError, show } from '../../../engine/errors.js';
import type { Collection, Filter } from '../../../engine/types.js';
import { messageOf } from '../../files/faults.js';
import {
  addReadOptions,
  type CommonFlags,
  databaseCommand,
  deviceOption,
  type ReadFlags,
  wholeNumber,
} from '../arguments.js';
import { curvePlot } from '../curve-plot.js';
import { withCollection } from '../databases.js';
import { filterOption } from '../described-flags.js';
import { interruption } from '../process.js';
import { firstQueries } from '../queries.js';
import { type CurvePoint, recallCurve, storedQueries } from '../recall-curve.js';
import { count, counted, notice, printResult, table, withProgress } from '../terminal.js';

interface Flags extends CommonFlags, ReadFlags {
  k: number;
  count: number;
  queries?: string;
  filter?: Filter;
  plot?: string;
}

const BAR_WIDTH = 36;

function curveTable(points: CurvePoint[], k: number): string[] {
  const fastest = Math.max(...points.map(({ batchQps }) => batchQps));
  const rounded = (qps: number): string => count(Number(qps.toPrecision(3)));
  return table(
    ['>asked', `>recall@${k}`, '>single QPS', '>batch QPS', ''],
    points.map(({ asked, recall, singleQps, batchQps }) => [
      asked === 'exact' ? asked : asked.toFixed(2),
      recall.toFixed(3),
      ...[singleQps, batchQps].map(rounded),
      '█'.repeat(Math.round((BAR_WIDTH * batchQps) / fastest)) || '▏',
    ]),
  );
}

async function bench(collection: Collection, flags: Flags): Promise<void> {
  const { k, filter, plot } = flags;
  if (collection.sparse)
    throw invalid(
      `collection ${show(collection.name)} is sparse, so its search is exact and has no curve of recall.`,
    );
  const { rows, upkeep } = await collection.stats();
  if (upkeep.due) notice(`${upkeep.due.reason} It would be faster after "nearlist optimize".`);
  const queries =
    flags.queries === undefined
      ? await storedQueries(collection, flags.count, interruption)
      : { vectors: await firstQueries(flags.count, flags.queries, collection, flags) };
  const points = await withProgress('Measuring', (report) =>
    recallCurve(collection, queries, { k, filter, signal: interruption }, (share) =>
      report(share, ''),
    ),
  );
  const { length } = queries.vectors;
  const title = `${collection.name}: ${counted(rows, 'row')}, ${count(length)} ${queries.ownIds ? 'of them as queries' : 'queries'}`;
  await printResult(flags, { rows, queries: length, k, points }, title, ...curveTable(points, k));
  if (plot === undefined) return;
  await writeFile(plot, curvePlot(title, k, points)).catch((cause: unknown) => {
    throw new NearlistError('IO_ERROR', `the plot cannot be written: ${messageOf(cause)}.`, {
      cause,
    });
  });
}

export function addBench(program: Command): void {
  const command = databaseCommand(
    program,
    'bench',
    'plot recall against queries a second for a collection',
    ['./data docs', './data docs --queries queries.npy --plot recall.svg'],
  )
    .argument('<collection>')
    .addOption(deviceOption())
    .option('--queries <file>', 'default: rows of the collection')
    .option('--count <count>', 'how many queries', wholeNumber(1), 500)
    .option('-k, --k <count>', 'how many hits', wholeNumber(1), 10)
    .addOption(filterOption())
    .option('--plot <file>', 'also draw the curve as SVG');
  addReadOptions(command).action((path: string, name: string, flags: Flags) =>
    withCollection(path, name, flags, (collection) => bench(collection, flags)),
  );
}
