import type { Result } from '../results.js';
import { type Curve, FAISS_QUANTIZERS } from '../sections/quantizers.js';
import { atLeast, atMost, type Check } from './check.js';
import * as format from './format.js';

const JUDGED_ITEMS = 100;

export function quantizerChecks({ data: { curves } }: Result<'quantizers'>): Check[] {
  const curve = (quantizer: Curve['quantizer'], kind: Curve['kind']) =>
    curves.find((curve) => curve.quantizer === quantizer && curve.kind === kind);
  const normExplicit = curve('pq', 'norm-explicit');
  const lead = leads(normExplicit, curve('pq', 'plain'))?.get(JUDGED_ITEMS);
  return [
    atLeast(`Recall of NE-PQ − PQ, at ${JUDGED_ITEMS} items`, lead, 0.1, format.gain),
    atMost('Norm error of NE-PQ', normExplicit?.normError, 0.01, format.finePercent),
    ...FAISS_QUANTIZERS.map((quantizer) => {
      const overFaiss = leads(curve(quantizer, 'plain'), curve(quantizer, 'faiss'));
      return atLeast(
        `Recall of ${quantizer.toUpperCase()} − Faiss's, at the worst number of items`,
        overFaiss && Math.min(...overFaiss.values()),
        -0.02,
        format.gain,
      );
    }),
  ];
}

/** How far one curve lies above another, by items probed. */
function leads(curve?: Curve, other?: Curve): Map<number, number> | undefined {
  if (!curve || !other) return undefined;
  return new Map(
    curve.points.map(({ items, recall }, point) => [items, recall - other.points[point].recall]),
  );
}
