import { TENANT_ROWS } from '../data/tenants.js';
import { nearlist } from '../engines/roster.js';
import { CONCURRENT_CALLS } from '../experiments/tenants.js';
import type { Result } from '../results.js';
import { TENANT_BUDGET, type TenantRun } from '../sections/tenants.js';
import { atLeast, atMost, BEYOND_BUDGET, type Check } from './check.js';
import * as format from './format.js';
import type { Table } from './table.js';

const STEPS = ['open', 'list', 'load', 'backup', 'close'] as const;
const HANDLES = ['descriptors', 'mappings', 'timers'] as const;
/** Linear, given the noise. */
const MOST_POWER = 1.2;
/** The large collections and LevelDB's tables need a few, however many small collections there are. */
const MOST_HANDLES_PER_THOUSAND = 10;
const CLOSED_COUNT = 4000;

/** 1 if the time is linear in the count, and 2 if it grows as its square. */
function powerBetween(fewer: TenantRun, more: TenantRun, step: (typeof STEPS)[number]): number {
  return Math.log(more.seconds[step] / fewer.seconds[step]) / Math.log(more.count / fewer.count);
}

export function tenantChecks({ data }: Result<'tenants'>): Check[] {
  const runs = data.filter(({ engine }) => engine === nearlist.name);
  const most = runs.at(-1)!;
  const closing = runs.find(({ count }) => count === CLOSED_COUNT)?.seconds.close;
  const collections = `${format.count(most.count)} collections`;
  return [
    atLeast(
      `Writes spread over ${collections} ÷ into one`,
      most.writes.spread / most.writes.intoOne,
      0.3,
      format.fineRatio,
    ),
    atMost(
      `Memory of ${collections} under a budget of ${format.megabytes(TENANT_BUDGET)}`,
      most.budget.anonymousBytes,
      TENANT_BUDGET + BEYOND_BUDGET,
      format.megabytes,
    ),
    atMost(`Closing ${format.count(CLOSED_COUNT)} collections`, closing, 1, format.seconds),
    ...(runs.length > 1 ? growthChecks(runs[0], most) : []),
  ];
}

function growthChecks(fewest: TenantRun, most: TenantRun): Check[] {
  const thousands = (most.count - fewest.count) / 1000;
  return [
    ...HANDLES.map((name) => {
      const added = (['noBudget', 'budget'] as const).map(
        (side) => (most[side][name] - fewest[side][name]) / thousands,
      );
      const measure = `More ${name} for each 1,000 collections`;
      return atMost(measure, Math.max(...added), MOST_HANDLES_PER_THOUSAND, format.tenths);
    }),
    ...STEPS.map((step) => {
      const measure = `Time to ${step}, as a power of the count`;
      return atMost(measure, powerBetween(fewest, most, step), MOST_POWER, format.exponent);
    }),
  ];
}

export function tenantTables({ data }: Result<'tenants'>): Table[] {
  const runs = data.toSorted((a, b) => a.engine.localeCompare(b.engine));
  return [writeTable(runs), holdingsTable(runs), timeTable(runs)];
}

const labelsOf = ({ engine, count }: TenantRun) => [format.engine(engine), format.count(count)];

function writeTable(runs: TenantRun[]): Table {
  const { least, most, large } = TENANT_ROWS;
  return {
    title: 'Many tenants: writes',
    note: `Collections of ${least} to ${format.count(most)} rows, and a few of ${format.count(large)}. Synced writes of one row each, ${CONCURRENT_CALLS} at a time, in writes a second.`,
    header: ['Engine', 'Collections', 'Spread over them', 'Into one', 'Spread ÷ one'],
    rows: runs.map((run) => [
      ...labelsOf(run),
      ...[run.writes.spread, run.writes.intoOne].map(format.qps),
      format.fineRatio(run.writes.spread / run.writes.intoOne),
    ]),
  };
}

function holdingsTable(runs: TenantRun[]): Table {
  return {
    title: 'Many tenants: what the process holds',
    note: "After every collection has been loaded, written to and searched. Mappings are those of the database's files, with LevelDB's tables apart. Timers are the most at any time.",
    header: [
      'Engine',
      'Collections',
      'Budget',
      'Anonymous memory',
      'Descriptors',
      'Mappings',
      'Mapped tables',
      'Timers',
    ],
    rows: runs.flatMap((run) =>
      [run.noBudget, run.budget].map((holdings) => [
        ...labelsOf(run),
        format.megabytes(holdings === run.budget ? TENANT_BUDGET : undefined),
        format.megabytes(holdings.anonymousBytes),
        ...[holdings.descriptors, holdings.mappings, holdings.mappedTables, holdings.timers].map(
          format.count,
        ),
      ]),
    ),
  };
}

function timeTable(runs: TenantRun[]): Table {
  return {
    title: 'Many tenants: time',
    note: 'Loading is `Promise.all` over `db.collection()`. In brackets is the power of the count since the line above: 1 is linear.',
    header: ['Engine', 'Collections', 'Open', 'List', 'Load all', 'Backup', 'Close'],
    rows: runs.map((run, at) => [
      ...labelsOf(run),
      ...STEPS.map((step) => {
        const time = format.milliseconds(run.seconds[step]);
        if (runs[at - 1]?.engine !== run.engine) return time;
        return `${time} (${format.exponent(powerBetween(runs[at - 1], run, step))})`;
      }),
    ]),
  };
}
