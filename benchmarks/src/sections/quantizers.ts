import { existsSync } from 'node:fs';
import type { QuantizerName } from '../adapters/nearlist-types.js';
import { readMatrix } from '../../../dist/examples/matrix-file.js';
import { faissIvf } from '../engines/faiss-ivf.js';
import { nearlist } from '../engines/roster.js';
import { runPython } from '../python-environment.js';
import type { Bench } from './bench.js';
import { ScratchIndexes } from './scratch-indexes.js';
import { compareVariants, type Variant, type VariantResult } from './variants.js';

/** As in Dai and others, "Norm-Explicit Quantization" (AAAI 2020). Each codebook takes a byte. */
export const EXPERIMENT = { codebooks: 8, k: 20, items: [20, 50, 100, 200, 500, 1000, 2000] };
export const QUANTIZERS: QuantizerName[] = ['pq', 'opq', 'rq', 'aq'];
export const FAISS_QUANTIZERS: QuantizerName[] = ['pq', 'opq', 'rq'];

const MOST_ITEMS = Math.max(...EXPERIMENT.items);

const DEPARTURES: Variant[] = [
  { name: 'normCodebooks: 0', index: { normCodebooks: 0 } },
  { name: 'anisotropy: 3', index: { anisotropy: 3 } },
  { name: "router: 'multi-index'", index: { router: 'multi-index' } },
];

export interface Curve {
  quantizer: QuantizerName;
  kind: 'norm-explicit' | 'plain' | 'faiss';
  points: { items: number; recall: number }[];
  normError?: number;
  buildCpuSeconds?: number;
}

export interface QuantizersResult {
  curves: Curve[];
  /** The default index, then each departure from it. */
  variants: VariantResult[];
}

/** How well each quantizer ranks rows by inner product, and what the options for dot are worth. */
export async function measureQuantizers(bench: Bench): Promise<QuantizersResult> {
  const curves: Curve[] = [];
  for (const quantizer of QUANTIZERS) {
    for (const kind of ['plain', 'norm-explicit'] as const)
      curves.push(await nearlistCurve(bench, quantizer, kind));
  }
  curves.push(...(await faissCurves(bench)));

  await bench.buildNearlist();
  const variants = await ScratchIndexes.during(bench, async (scratch) => {
    for (const { index } of DEPARTURES) await scratch.build(index);
    return compareVariants(bench, bench.workload, [{ name: 'default', index: {} }, ...DEPARTURES]);
  });
  return { curves, variants };
}

function nearlistCurve(
  bench: Bench,
  quantizer: QuantizerName,
  kind: Curve['kind'],
): Promise<Curve> {
  const { workload, options } = bench;
  const index = {
    lists: 1,
    quantizer,
    codebooks: EXPERIMENT.codebooks,
    bits: 8,
    normCodebooks: kind === 'norm-explicit' ? 1 : 0,
    rerank: 'none',
  };
  return ScratchIndexes.during(bench, async (scratch) => {
    const { cpuSeconds: buildCpuSeconds } = await scratch.build(index);
    return bench.withRunner(nearlist, options.threads, async (runner) => {
      const folder = runner.indexFolder(index);
      const { normError } = await runner.worker.call('statistics', { folder });
      // Without a rerank, the hits for a smaller k are the first of these.
      const setting = { index, search: { probes: 1 } };
      const rankings = await runner.find(setting, { workload, k: MOST_ITEMS });
      const points = score(bench, rankings);
      console.error(`    recall ${points.map(({ recall }) => recall.toFixed(3)).join(', ')}`);
      return { quantizer, kind, points, normError, buildCpuSeconds };
    });
  });
}

async function faissCurves(bench: Bench): Promise<Curve[]> {
  const { codebooks } = EXPERIMENT;
  const curves = await bench.withPeer(faissIvf, 1, async (runner) => {
    const curves: Curve[] = [];
    for (const quantizer of FAISS_QUANTIZERS) {
      const path = runner.path('rankings', `${quantizer}${codebooks}-${MOST_ITEMS}.ibin`);
      if (!existsSync(path)) {
        console.error(`  Faiss: training ${quantizer}`);
        const sizes = [codebooks, MOST_ITEMS, bench.options.threads].map(String);
        const args = [bench.dataset.folder, path, quantizer, ...sizes];
        await runPython('rank_by_faiss_codes.py', args, ['faiss']);
      }
      const rankings = new Int32Array((await readMatrix(path)).buffer);
      curves.push({ quantizer, kind: 'faiss', points: score(bench, rankings) });
    }
    return curves;
  });
  return curves ?? [];
}

function score({ workload }: Bench, rankings: Int32Array): Curve['points'] {
  return EXPERIMENT.items.map((items) => ({
    items,
    recall: workload.recallAmong(rankings, items, EXPERIMENT.k),
  }));
}
