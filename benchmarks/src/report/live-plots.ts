import type { Result } from '../results.js';
import { ITEMS } from '../sections/online.js';
import * as format from './format.js';
import { MOMENTS } from './stream-tables.js';
import { COLOURS, toSvg } from './svg.js';

interface Point {
  series: string;
  x: number;
  y: number | undefined;
}

interface Panel {
  title: string;
  points: Point[];
  scale?: { type?: 'log'; zero?: boolean };
}

const DASHES = [
  [1, 0],
  [5, 3],
];

/** Panels side by side, with one legend and one meaning of x. */
function linePlot(title: string, xTitle: string, panels: Panel[]): Promise<string> {
  const domain = [...new Set(panels.flatMap(({ points }) => points.map(({ series }) => series)))];
  const bySeries = <T>(range: (position: number) => T) => ({
    field: 'series',
    title: null,
    scale: { domain, range: domain.map((_, position) => range(position)) },
    legend: domain.length > 1 ? { labelLimit: 0, columns: 4, symbolType: 'stroke' } : null,
  });
  return toSvg({
    title: { text: title, anchor: 'start', fontSize: 15 },
    hconcat: panels.map(({ title, points, scale = { zero: false } }) => ({
      width: 840 / panels.length - 40,
      height: 240,
      data: { values: points.filter(({ y }) => y !== undefined) },
      mark: 'line',
      encoding: {
        x: {
          field: 'x',
          type: 'quantitative',
          title: xTitle,
          scale: { nice: false },
          axis: { tickCount: 6 },
        },
        y: { field: 'y', type: 'quantitative', title, scale },
        color: bySeries((position) => COLOURS[position % COLOURS.length]),
        strokeDash: bySeries((position) => DASHES[Math.floor(position / COLOURS.length)]),
      },
    })),
  });
}

export function onlinePlot({ dataset, data }: Result<'online'>): Promise<string> {
  const points = (y: 'recall' | 'updateSeconds', runs = data) =>
    runs.flatMap(({ name, steps }) =>
      steps.map((step) => ({ series: name, x: step.rows, y: step[y] })),
    );
  return linePlot(`${dataset.name} sorted by class: 8 bytes a vector`, 'Rows written', [
    {
      title: `Recall 1@${ITEMS}`,
      points: points(
        'recall',
        data.filter((run) => !run.isWindowed),
      ),
    },
    {
      title: `Recall 1@${ITEMS} in a window`,
      points: points(
        'recall',
        data.filter((run) => run.isWindowed),
      ),
    },
    {
      title: 'Seconds an update (log scale)',
      points: points('updateSeconds'),
      scale: { type: 'log' },
    },
  ]);
}

export function streamPlot({ dataset, data }: Result<'streaming'>): Promise<string> {
  const panels = data.streams.map(({ kind, followers }): Panel => {
    const points = followers.flatMap(({ engine, bursts }) =>
      MOMENTS.flatMap(({ name, measured, fresh }) =>
        bursts.map((burst) => ({
          series: `${format.engine(engine)}, ${name}`,
          x: burst.rows,
          y: measured(burst).qps / fresh(burst).qps,
        })),
      ),
    );
    return { title: `QPS ÷ fresh, ${kind} (log scale)`, points, scale: { type: 'log' } };
  });
  return linePlot(
    `${dataset.name} as a drifting stream, with default options`,
    'Rows written',
    panels,
  );
}

export function churnPlot({ dataset, data }: Result<'churn'>): Promise<string> {
  const panel = (title: string, y: 'anonymousBytes' | 'diskBytes') => ({
    title,
    points: data.runs.flatMap(({ engine, pattern, rounds: [{ peaks }] }) =>
      peaks.map((peak, at) => ({
        series: `${format.engine(engine)}, ${pattern}`,
        x: at + 1,
        y: peak[y] / 1e6,
      })),
    ),
    scale: { zero: true },
  });
  return linePlot(`${dataset.name} under endless writes, in the first round`, 'Turnovers', [
    panel('Peak anonymous memory, MB', 'anonymousBytes'),
    panel('Peak disk, MB', 'diskBytes'),
  ]);
}
