import type { Result } from '../results.js';
import { type Curve, EXPERIMENT, QUANTIZERS } from '../sections/quantizers.js';
import * as format from './format.js';
import type { Table } from './table.js';
import { VARIANT_HEADER, VARIANT_NOTE, variantCells } from './variant-columns.js';

const PREFIXES: Record<Curve['kind'], string> = {
  plain: '',
  'norm-explicit': 'NE-',
  faiss: 'Faiss ',
};

export function quantizerTable({ dataset, data }: Result<'quantizers'>): Table {
  const { codebooks, k, items } = EXPERIMENT;
  return {
    title: `Quantizers on ${dataset.name}`,
    note:
      `The share of the true top ${k} among the items that rank highest by their codes, with ${codebooks} codebooks of 8 bits and no rerank. ` +
      "NE (norm-explicit) spends one of them on the norm. Norm error is the mean relative error in a row's length. " +
      "Faiss has its default training, and for PQ and OPQ zeros pad each codebook's dimensions to one width.",
    header: ['Quantizer', ...items.map(format.count), 'Norm error', 'Build CPU'],
    rows: QUANTIZERS.flatMap((name) =>
      data.curves.filter(({ quantizer }) => quantizer === name),
    ).map(({ quantizer, kind, points, normError, buildCpuSeconds }) => [
      PREFIXES[kind] + quantizer.toUpperCase(),
      ...points.map(({ recall }) => format.recall(recall)),
      format.finePercent(normError),
      format.seconds(buildCpuSeconds),
    ]),
  };
}

export function dotOptionsTable({ dataset, data: { variants } }: Result<'quantizers'>): Table {
  return {
    title: `Index options on ${dataset.name}`,
    note: `Each row changes one option of the default index, which is the baseline. ${VARIANT_NOTE}`,
    header: ['Index', ...VARIANT_HEADER],
    rows: variants.map((variant) => [variant.name, ...variantCells(variant, variants[0])]),
  };
}
