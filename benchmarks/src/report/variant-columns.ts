import type { VariantResult } from '../sections/variants.js';
import { describeGoal, MAIN_GOAL } from '../tuning/goals.js';
import * as format from './format.js';

export const VARIANT_NOTE =
  `Lists, rows scanned, candidates and QPS (batch, 1 thread) are at measured ${describeGoal(MAIN_GOAL)}. ` +
  `Delivered is the recall that \`recall: ${MAIN_GOAL.recall}\` gives.`;

export const VARIANT_HEADER = ['Lists', 'Rows', 'Candidates', 'QPS', 'QPS ÷ baseline', 'Delivered'];

export function variantCells(
  { work, qps, delivered }: VariantResult,
  baseline: VariantResult | undefined,
): string[] {
  return [
    format.tenths(work?.probes),
    format.count(work?.scannedRows),
    format.count(work?.candidates),
    format.qps(qps),
    format.ratio(qps && baseline?.qps && qps / baseline.qps),
    format.recall(delivered),
  ];
}
