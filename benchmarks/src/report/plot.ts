import type { TopLevelSpec } from 'vega-lite';
import { ENGINES } from '../engines/roster.js';
import type { Result } from '../results.js';
import { MAIN_GOAL } from '../tuning/goals.js';
import * as format from './format.js';
import { COLOURS, SHAPES, toSvg } from './svg.js';

/** With one goal, each engine's curve would be a single point. */
export function hasCurves({ data }: Result<'speed'>): boolean {
  return data.some(({ k, recall }) => k === MAIN_GOAL.k && recall !== MAIN_GOAL.recall);
}

/** QPS against measured recall, with a panel for each mode, as SVG. */
export function recallPlot({ dataset, data }: Result<'speed'>): Promise<string> {
  const comparisons = data.filter(({ k }) => k === MAIN_GOAL.k);
  const values = comparisons.flatMap((comparison) =>
    comparison.speeds.map(({ name, recall, qps }) => ({
      engine: format.engine(name),
      mode: format.mode(comparison),
      // A log scale of misses spreads out the high recalls.
      misses: Math.max(1 - recall, 1e-3),
      qps,
    })),
  );
  const shown = ENGINES.map(({ label }, position) => ({ label, position })).filter(({ label }) =>
    values.some(({ engine }) => engine === label),
  );
  const byEngine = (range: string[]) => ({
    field: 'engine',
    title: null,
    scale: {
      domain: shown.map(({ label }) => label),
      range: shown.map(({ position }) => range[position]),
    },
  });
  const spec: TopLevelSpec = {
    title: {
      text: `${dataset.name}: ${format.count(dataset.rows)} × ${dataset.dimension}`,
      anchor: 'start',
      fontSize: 15,
    },
    data: { values },
    facet: { column: { field: 'mode', title: null, header: { labelFontSize: 13 } } },
    spec: {
      width: 250,
      height: 260,
      encoding: {
        x: {
          field: 'misses',
          type: 'quantitative',
          title: `Measured recall@${MAIN_GOAL.k}`,
          scale: { type: 'log', reverse: true, nice: false, padding: 14 },
          axis: { values: [0.1, 0.05, 0.02, 0.01], labelExpr: "format(1 - datum.value, '.2f')" },
        },
        y: {
          field: 'qps',
          type: 'quantitative',
          title: 'Queries a second (log scale)',
          scale: { type: 'log', nice: false, padding: 14 },
          axis: { values: roundNumbers(), format: ',' },
        },
        color: byEngine(COLOURS),
      },
      layer: [
        { mark: 'line' },
        {
          mark: { type: 'point', filled: true, size: 60, opacity: 1 },
          encoding: { shape: byEngine(SHAPES) },
        },
      ],
    },
  };
  return toSvg(spec);
}

function roundNumbers(): number[] {
  return Array.from({ length: 7 }, (_, power) =>
    [1, 2, 5].map((digit) => digit * 10 ** power),
  ).flat();
}
