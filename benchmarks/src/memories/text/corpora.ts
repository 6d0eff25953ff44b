// What python/memories/text_corpora.py has saved.
import { join } from 'node:path';
import { readMatrix } from '../../../../dist/examples/matrix-file.js';
import { standardDataset } from '../../data/catalogue.js';
import { readJson } from '../../json-file.js';
import { cachePath } from '../../paths.js';
import { pythonWith } from '../../python-environment.js';
import { priceOf, tenantOf, timeOf, type Fields } from '../../requests/fields.js';
import { ALL_CORES, withInterpreter } from '../harness.js';

export const PAGE = 'text.md';
export const DIMENSION = 384;
export const ENGLISH = { fields: ['text'], language: 'english' } as const;

export type Corpus = 'gcide' | 'wordnet';

/** WordNet's definitions with their embeddings, and synthetic fields to filter by. */
export interface Documents {
  ids: number[];
  vectors: Float32Array;
  metadata: Fields[];
}

export interface Query {
  text: string;
  vector: Float32Array;
}

export const textPath = (...parts: string[]): string => cachePath('text', ...parts);

export async function prepareCorpora(): Promise<void> {
  const python = await pythonWith(['base', 'encoders']);
  await withInterpreter(python, 'text_corpora', ALL_CORES, (worker) => worker.ask('prepare'));
}

export async function readList<Item = string>(name: string): Promise<Item[]> {
  return (await readJson<Item[]>(textPath(`${name}.json`)))!;
}

export function vectorAt(vectors: Float32Array, row: number): Float32Array {
  return vectors.subarray(row * DIMENSION, (row + 1) * DIMENSION);
}

export async function readVectors(path: string): Promise<Float32Array> {
  return new Float32Array((await readMatrix(path)).buffer);
}

async function embeddings(file: string): Promise<Float32Array> {
  const { folder } = await standardDataset('minilm-cosine');
  return readVectors(join(folder, file));
}

export async function readDocuments(): Promise<Documents> {
  const texts = await readList('wordnet');
  return {
    ids: texts.map((_, id) => id),
    vectors: await embeddings('base.fbin'),
    metadata: texts.map((text, id) => ({
      tenant: tenantOf(id),
      time: timeOf(id),
      price: priceOf(id),
      text,
    })),
  };
}

/** Definitions that are not among the documents. */
export async function readQueries(): Promise<Query[]> {
  const vectors = await embeddings('queries.fbin');
  const texts = await readList('definitions');
  return texts.map((text, row) => ({ text, vector: vectorAt(vectors, row) }));
}
