import type { Result } from '../results.js';
import { type Curve, EXPERIMENT, QUANTIZERS } from '../sections/quantizers.js';
import { COLOURS, SHAPES, toSvg } from './svg.js';

const LABELS: Record<Curve['kind'], string> = {
  'norm-explicit': 'nearlist, with a norm codebook',
  plain: 'nearlist, plain',
  faiss: 'Faiss, plain',
};

/** Recall against items probed, with a panel for each quantizer, as SVG. */
export function quantizerPlot({ dataset, data }: Result<'quantizers'>): Promise<string> {
  const values = data.curves.flatMap(({ quantizer, kind, points }) =>
    points.map((point) => ({ ...point, quantizer: quantizer.toUpperCase(), kind: LABELS[kind] })),
  );
  const byKind = (range: string[]) => ({
    field: 'kind',
    title: null,
    scale: { domain: Object.values(LABELS), range },
    legend: { labelLimit: 0 },
  });
  return toSvg({
    title: {
      text: `${dataset.name}: ${EXPERIMENT.codebooks} bytes a vector, no rerank`,
      anchor: 'start',
      fontSize: 15,
    },
    data: { values },
    facet: {
      column: {
        field: 'quantizer',
        title: null,
        sort: QUANTIZERS.map((name) => name.toUpperCase()),
        header: { labelFontSize: 13 },
      },
    },
    spec: {
      width: 215,
      height: 260,
      encoding: {
        x: {
          field: 'items',
          type: 'quantitative',
          title: 'Items probed (log scale)',
          scale: { type: 'log', nice: false, padding: 10 },
          axis: { values: EXPERIMENT.items, format: 'd', labelOverlap: false, labelFontSize: 10 },
        },
        y: {
          field: 'recall',
          type: 'quantitative',
          title: `Recall of the true top ${EXPERIMENT.k}`,
          scale: { domain: [0, 1] },
        },
        color: byKind(COLOURS),
      },
      layer: [
        { mark: 'line' },
        {
          mark: { type: 'point', filled: true, size: 40, opacity: 1 },
          encoding: { shape: byKind(SHAPES) },
        },
      ],
    },
  });
}
