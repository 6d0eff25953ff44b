import { toSvg } from './svg.js';

/** What is plotted of one run. */
interface Plotted {
  points: { option: string; relativeSquaredError: number; seconds: number; rows: number }[];
  rows: number;
  races: { dense: { seconds: number } }[];
}

const FLOOR = 1e-5;
const PANELS = ['Milliseconds a call', 'Rows read in a call'];

/** Error against time and against rows, with a dashed line where dense attention is, as SVG. */
export function attentionPlot(title: string, { points, rows, races }: Plotted): Promise<string> {
  const values = [
    ...points.flatMap(({ option, relativeSquaredError: error, seconds, rows: read }, order) =>
      [1e3 * seconds, read].map((cost, at) => ({
        panel: PANELS[at],
        option,
        order,
        cost,
        error: Math.max(error, FLOOR),
      })),
    ),
    ...[1e3 * races[0].dense.seconds, rows].map((cost, at) => ({ panel: PANELS[at], cost })),
  ];
  const options = [...new Set(points.map(({ option }) => option))];
  const x = {
    field: 'cost',
    type: 'quantitative',
    title: null,
    scale: { type: 'log', nice: false, padding: 12 },
  } as const;
  return toSvg({
    title: {
      text: title,
      subtitle: `The dashed line is dense attention in BLAS. Errors under ${FLOOR} are drawn at that.`,
      anchor: 'start',
      fontSize: 15,
    },
    data: { values },
    facet: {
      column: { field: 'panel', title: null, header: { labelFontSize: 13, labelOrient: 'bottom' } },
    },
    resolve: { scale: { x: 'independent' } },
    spec: {
      width: 340,
      height: 280,
      layer: [
        {
          transform: [{ filter: 'isValid(datum.option)' }],
          mark: { type: 'line', point: { size: 36 } },
          encoding: {
            x,
            y: {
              field: 'error',
              type: 'quantitative',
              title: 'Relative squared error',
              scale: { type: 'log', nice: false, padding: 8 },
              axis: { values: [1e-5, 1e-4, 1e-3, 0.01, 0.1, 1], format: '~g' },
            },
            order: { field: 'order' },
            color: {
              field: 'option',
              title: null,
              legend: { columns: 4, labelLimit: 0 },
              scale: { domain: options, scheme: 'category20' },
            },
          },
        },
        {
          transform: [{ filter: '!isValid(datum.option)' }],
          mark: { type: 'rule', strokeDash: [4, 4] },
          encoding: { x },
        },
      ],
    },
  });
}
