import { Command } from 'commander';
import { natsServer } from '../../../dist/examples/nats-server.js';
import { standardDataset } from '../data/catalogue.js';
import type { Dataset } from '../data/dataset.js';
import { Workload } from '../data/workload.js';
import { describeEnvironment } from '../environment.js';
import { suitePath } from '../paths.js';
import * as format from '../report/format.js';
import { updateManual } from '../report/manual.js';
import { setupTable } from '../report/setup-table.js';
import { type Table, toMarkdown } from '../report/table.js';
import {
  BATCH_ROUNDS,
  type ClusterResult,
  CROWD,
  measureCluster,
  ROWS_PER_SHARD,
  SECONDS,
  type Speeds,
  UPSERTS,
} from './measure.js';

function overheadTable(
  { single, cluster, natsBytes }: ClusterResult,
  { name, rows, dimension }: Dataset,
): Table {
  const perRow: format.Format = (bytes = 0) => format.bytes(bytes / rows);
  const measures: [string, keyof Speeds, format.Format][] = [
    ['Rows loaded a second, until they can be read', 'loadedRows', format.qps],
    ['`optimize()`, on every replica', 'buildSeconds', format.seconds],
    ['One upsert, p50', 'upsertSeconds', format.milliseconds],
    ['One search, p50', 'searchSeconds', format.milliseconds],
    [`Single searches a second, ${CROWD} at once`, 'crowdQps', format.qps],
    ['Queries a second, in batches of 1,000', 'batchQps', format.qps],
    ['Recall@10', 'recall', format.recall],
    ['Memory a row, in one replica', 'memoryBytes', perRow],
    ['Disk a row, in one replica', 'diskBytes', perRow],
  ];
  return {
    title: 'Overhead',
    note: `\`npm run bench:cluster\` loads ${name} (${format.count(rows)} × ${dimension}) with default options: three shards, each on two of three nodes, on three NATS servers that sync every write. Every server has one engine thread. All six processes and the clients share the cores and the disk of one machine, so this shows what a cluster costs, and nothing of what more machines gain. It is one run, beside one \`nearlist serve\` with the same rows: searches for ${SECONDS} s, and medians of ${BATCH_ROUNDS} batches and ${UPSERTS} upserts. Bytes are those of \`stats()\`.`,
    header: ['Over gRPC', 'Cluster', '÷ one server'],
    rows: [
      ...measures.map(([title, key, show]) => [
        title,
        show(cluster[key]),
        format.ratio(cluster[key] / single[key]),
      ]),
      ['Disk a row, on each NATS server', perRow(natsBytes), format.ABSENT],
    ],
  };
}

function fanOutTable({ fanOuts }: ClusterResult): Table {
  const [few, many] = fanOuts;
  const kinds = ['alone', 'inBatch'] as const;
  return {
    title: 'Fan-out',
    note: `The median time of a query for 10 hits in that cluster, with ${ROWS_PER_SHARD} rows in each shard, so that little but the asking and the merging is left.`,
    header: ['Shards', 'Alone', 'In a batch of 1,000'],
    rows: [
      ...fanOuts.map((each) => [
        String(each.shards),
        ...kinds.map((kind) => format.milliseconds(each[kind])),
      ]),
      [
        'Each one more',
        ...kinds.map((kind) =>
          format.milliseconds((many[kind] - few[kind]) / (many.shards - few.shards)),
        ),
      ],
    ],
  };
}

function failureTable({ stalls: { node, server }, rebuild }: ClusterResult): Table {
  return {
    title: 'Pauses',
    note: `In that cluster one client searches and writes all the while, and no call fails. The node is not the client's own. With its disk wiped, the node was ready again in ${format.seconds(rebuild.seconds)}, holding ${format.count(rebuild.rows)} rows.`,
    header: ['Killed', 'Longest search', 'Longest upsert'],
    rows: [
      ['A node', format.seconds(node.search), format.seconds(node.upsert)],
      ['Each NATS server in turn', format.seconds(server.search), format.seconds(server.upsert)],
    ],
  };
}

const { docs, prepareOnly } = new Command('npm run bench:cluster --')
  .description('Measures a cluster on this machine beside a single server.')
  .option('--docs', 'also write the figures at the end of benchmarks/results/cluster.md')
  .option('--prepare-only', 'fill the cache with the data and a NATS server, and measure nothing')
  .parse()
  .opts<Record<string, boolean | undefined>>();

const dataset = await standardDataset('glove-cosine');
await natsServer();
if (!prepareOnly) {
  const result = await measureCluster(await Workload.open(dataset));
  const run = { date: new Date().toISOString(), environment: describeEnvironment(), engines: {} };
  const tables = [
    overheadTable(result, dataset),
    fanOutTable(result),
    failureTable(result),
    setupTable([run]),
  ];
  console.log(tables.map(toMarkdown).join('\n\n'));
  if (docs) await updateManual(suitePath('results', 'cluster.md'), tables, []);
}
