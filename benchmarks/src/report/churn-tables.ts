import { nearlist } from '../engines/roster.js';
import type { Result } from '../results.js';
import { CHURN, type ChurnRound, INTERRUPTION_DELAYS_MS, type Space } from '../sections/churn.js';
import { median, quantile } from '../statistics.js';
import { atMost, type Check, LEVEL } from './check.js';
import * as format from './format.js';
import type { Table } from './table.js';

const SPACES: [name: string, figure: keyof Space][] = [
  ['disk', 'diskBytes'],
  ['anonymous memory', 'anonymousBytes'],
  ['memory in stats()', 'countedBytes'],
];

const highest = (peaks: Space[], figure: keyof Space) =>
  Math.max(...peaks.map((peak) => peak[figure]));

/** Medians over the rounds. `trend` is the peak of the second half over that of the first. */
function summarize(rounds: ChurnRound[], figure: keyof Space) {
  const over = (read: (round: ChurnRound) => number) => median(rounds.map(read));
  const half = CHURN.turnovers / 2;
  return {
    settled: over(({ settled }) => settled[figure]),
    peak: over(({ peaks }) => highest(peaks, figure)),
    multiple: over(({ settled, peaks }) => highest(peaks, figure) / settled[figure]),
    trend: over(
      ({ peaks }) => highest(peaks.slice(half), figure) / highest(peaks.slice(0, half), figure),
    ),
  };
}

export function churnChecks({ data: { runs, interruptions, upserts } }: Result<'churn'>): Check[] {
  const isOurs = ({ engine }: { engine: string }) => engine === nearlist.name;
  return [
    ...runs.filter(isOurs).flatMap(({ pattern, rounds }) =>
      SPACES.map(([name, figure]) => {
        const { multiple } = summarize(rounds, figure);
        return atMost(`Peak ${name} ÷ settled, ${pattern}`, multiple, 4, format.ratio);
      }),
    ),
    ...interruptions
      .filter(isOurs)
      .map(({ call, seconds }) =>
        atMost(`Longest ${call} during training`, quantile(seconds, 1), 1, format.seconds),
      ),
    ...upserts.map(({ durability, sizes: [small, large] }) =>
      atMost(
        `One upsert at 1,000,000 rows ÷ at 100,000, ${durability}`,
        large.p50 / small.p50,
        LEVEL,
        format.ratio,
      ),
    ),
  ];
}

export function churnTables(result: Result<'churn'>): Table[] {
  return [spaceTable(result), interruptionTable(result), upsertTable(result)];
}

function spaceTable({ dataset, data }: Result<'churn'>): Table {
  return {
    title: 'Endless writes',
    note: `${format.count(CHURN.rows)} rows of ${dataset.name} are replaced ${CHURN.turnovers} times without a pause. The last column is about 1 if the peak has stopped growing.`,
    header: [
      'Writes',
      'Engine',
      'Rows a second',
      'Space',
      'Settled',
      'Peak',
      'Peak ÷ settled',
      'Second half ÷ first',
    ],
    rows: data.runs.flatMap(({ engine, pattern, rounds }) =>
      SPACES.map(([name, figure]) => {
        const { settled, peak, multiple, trend } = summarize(rounds, figure);
        return [
          pattern,
          format.engine(engine),
          format.qps(median(rounds.map(({ rowsPerSecond }) => rowsPerSecond))),
          name,
          ...[settled, peak].map(format.megabytes),
          ...[multiple, trend].map(format.ratio),
        ];
      }),
    ),
  };
}

function interruptionTable({ dataset, data }: Result<'churn'>): Table {
  return {
    title: 'Dropping and closing during training',
    note: `The call is made ${INTERRUPTION_DELAYS_MS.join(', ')} ms into the background training of ${format.count(dataset.rows)} rows. A trial counts only if the training was still running.`,
    header: ['Call', 'Engine', 'Trials', 'Median', 'Longest'],
    rows: data.interruptions.map(({ engine, call, seconds }) => [
      call,
      format.engine(engine),
      format.count(seconds.length),
      ...[median(seconds), quantile(seconds, 1)].map(format.milliseconds),
    ]),
  };
}

function upsertTable({ data }: Result<'churn'>): Table {
  return {
    title: 'One upsert',
    note: 'nearlist, one row at a time, into an indexed collection of synthetic rows.',
    header: ['Durability', 'Rows', 'p50', 'p99'],
    rows: data.upserts.flatMap(({ durability, sizes }) =>
      sizes.map(({ rows, p50, p99 }) => [
        durability,
        format.count(rows),
        ...[p50, p99].map(format.milliseconds),
      ]),
    ),
  };
}
