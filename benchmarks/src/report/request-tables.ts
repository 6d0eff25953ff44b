import { describeSetting } from '../engines/engine.js';
import { nearlist } from '../engines/roster.js';
import { READ_NAMES, REQUEST_NAMES, REQUESTS } from '../requests/catalogue.js';
import { FILTER_KINDS, type FilterKind } from '../requests/conditions.js';
import { TENANTS, TEXT_BYTES } from '../requests/fields.js';
import type { Result } from '../results.js';
import type { EngineRequests } from '../sections/requests.js';
import { MAIN_GOAL } from '../tuning/goals.js';
import * as format from './format.js';
import { divide, engineIn, rateOf, WRITE_RATIO_LABEL, writeRatio } from './request-figures.js';
import type { Table } from './table.js';

const FILTER_LABELS: Record<FilterKind, string> = {
  none: 'no filter',
  tenant: 'a tenant',
  time: 'a time range',
  tenantAndPrice: 'a tenant and a price range',
};

export function requestTables(result: Result<'requests'>): Table[] {
  if (result.data.length === 0) return [];
  return [rateTable(result), recallTable(result), costTable(result)];
}

function rateTable(result: Result<'requests'>): Table {
  const { dataset, data } = result;
  const ours = engineIn(result, nearlist.name);
  const peers = ours ? data.filter((engine) => engine !== ours) : [];
  const ratioHeader = ours ? ['ids only', ...peers.map(({ name }) => format.engine(name))] : [];
  const rows = REQUEST_NAMES.map((name) => {
    const idsOnly = READ_NAMES.includes(name) ? rateOf(ours, 'ids') : undefined;
    const divisors = ours ? [idsOnly, ...peers.map((peer) => rateOf(peer, name))] : [];
    return [
      REQUESTS[name].label,
      ...data.map((engine) => format.qps(rateOf(engine, name))),
      ...divisors.map((divisor) => format.fineRatio(divide(rateOf(ours, name), divisor))),
    ];
  });
  const writeRatios = data.map((engine) => format.ratio(writeRatio(engine)));
  return {
    title: `Real requests a second: ${dataset.name}`,
    note:
      `${format.count(dataset.rows)} × ${dataset.dimension}, k = ${MAIN_GOAL.k}, one awaited call at a time on one core. ` +
      `Each row has a tenant (one of ${TENANTS.length}), a time, a price and ${TEXT_BYTES} bytes of text, all synthetic, seeded and independent of its vector and position. ` +
      'A time range holds 20–100% of the rows and a price range 10–50%, and no range repeats. ' +
      `nearlist is asked for \`recall: ${MAIN_GOAL.recall}\`, and zvec and LanceDB get the least effort that reaches it under each kind of filter. ` +
      "A write adds one row, to a copy of the database, and no index is rebuilt by hand afterwards. No engine syncs a write to the disk: nearlist has `durability: 'buffered'`.",
    header: ['Request', ...labelsOf(data), ...ratioHeader.map((name) => `nearlist ÷ ${name}`)],
    rows: [...rows, [WRITE_RATIO_LABEL, ...writeRatios, ...ratioHeader.map(() => format.ABSENT)]],
  };
}

function recallTable({ dataset, data }: Result<'requests'>): Table {
  return {
    title: `Recall and p99 of real requests: ${dataset.name}`,
    note: 'Recall is against brute force. For the requests among writes it is measured after the last write, on fewer calls. A p99 marked * is the slowest of fewer than 100 calls.',
    header: [
      'Request',
      ...labelsOf(data).flatMap((label) => [`${label}, recall`, `${label}, p99`]),
    ],
    rows: REQUEST_NAMES.map((name) => [
      REQUESTS[name].label,
      ...data.flatMap(({ requests }) => {
        const request = requests[name];
        const mark = request && request.calls < 100 ? '*' : '';
        return [format.recall(request?.recall), format.milliseconds(request?.p99) + mark];
      }),
    ]),
  };
}

function costTable({ dataset, data }: Result<'requests'>): Table {
  const lines: [string, (engine: EngineRequests) => string][] = [
    [
      'Loading and indexing',
      ({ build, fresh }) => format.seconds(build.seconds) + (fresh ? '' : '*'),
    ],
    ['Disk', ({ build }) => format.megabytes(build.diskBytes)],
    ['Memory', ({ memoryBytes }) => format.megabytes(memoryBytes)],
    ['Opening', ({ openSeconds }) => format.milliseconds(openSeconds)],
    [
      'Opening ten times the rows (synthetic)',
      (engine) => format.milliseconds(engine.tenfoldOpenSeconds),
    ],
    [
      "First opening of the release's database",
      (engine) => format.milliseconds(engine.firstOpenSeconds),
    ],
  ];
  return {
    title: `Loading, space and opening with metadata: ${dataset.name}`,
    note:
      'Loading runs until the database is closed, and a time marked * is from an earlier run. Disk is the whole folder. ' +
      "Memory is the growth in anonymous memory over the reads. nearlist's also counts the mapped index that every search reads, and the peers' mapped files are not counted. " +
      "An opening runs from `open` to the first hit in a fresh process, with the module imported and the files in the kernel's cache.",
    header: ['Measure', ...labelsOf(data)],
    rows: lines
      .map(([label, show]) => [label, ...data.map(show)])
      .filter((row) => row.slice(1).some((cell) => cell !== format.ABSENT)),
  };
}

export function requestSettingsTable({ dataset, data }: Result<'requests'>): Table {
  return {
    title: `Settings for real requests: ${dataset.name}`,
    note: 'zvec has inverted indexes on the tenant, the time and the price, and is called synchronously. LanceDB has a bitmap index on the tenant, and B-trees on the id, the time and the price.',
    header: ['Engine', 'Index', ...FILTER_KINDS.map((kind) => `With ${FILTER_LABELS[kind]}`)],
    rows: data.map(({ name, index, settings }) => [
      format.engine(name),
      describeSetting({ index, search: {} }) || 'defaults',
      ...FILTER_KINDS.map((kind) => describeSetting({ index: {}, search: settings[kind] })),
    ]),
  };
}

function labelsOf(engines: EngineRequests[]): string[] {
  return engines.map(({ name }) => format.engine(name));
}
