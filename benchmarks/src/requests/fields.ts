// Synthetic, seeded metadata. No field depends on a row's vector, or follows the order of the rows.
import { uniforms, zipfIds } from '../memories/draws.js';
import { drawBelow } from './draw.js';

/** Raise it when the rows or the filters change, so that nothing stale is taken from the cache. */
export const EDITION = 1;

export const TENANTS = Array.from({ length: 100 }, (_, number) => `tenant-${number}`);
export const TEXT_BYTES = 750;

/** From `from` up to, but not including, `to`. */
export interface Range {
  from: number;
  to: number;
}

/** A year, in Unix seconds. */
export const TIMES: Range = { from: 1_704_067_200, to: 1_735_689_600 };
export const PRICES: Range = { from: 0, to: 1000 };

export type Fields = {
  tenant: string;
  time: number;
  price: number;
  text: string;
};

const VOCABULARY = 20_000;
const LONGEST_WORD = 9;
const CORPUS_WORDS = 2_000_000;

export function tenantOf(id: number): string {
  return TENANTS[drawBelow('tenant', id, TENANTS.length)];
}

export function timeOf(id: number): number {
  return TIMES.from + drawBelow('time', id, TIMES.to - TIMES.from);
}

export function priceOf(id: number): number {
  return drawBelow('price', id, 100 * PRICES.to) / 100;
}

/** Takes about a second, after which a row's fields cost next to nothing. */
export function createFieldSource(): (id: number) => Fields {
  const corpus = writeCorpus();
  return (id) => {
    const start = drawBelow('text', id, corpus.length - TEXT_BYTES);
    const text = corpus.slice(start, start + TEXT_BYTES);
    return { tenant: tenantOf(id), time: timeOf(id), price: priceOf(id), text };
  };
}

/** Made-up words with Zipf's frequencies, so that the text is neither noise nor one pattern. */
function writeCorpus(): string {
  const letters = Buffer.from(
    Array.from(uniforms('letters', VOCABULARY * LONGEST_WORD), (share) => 97 + 26 * share),
  );
  const words = Array.from(uniforms('lengths', VOCABULARY), (share, word) => {
    const start = word * LONGEST_WORD;
    const length = 2 + Math.floor(share * (LONGEST_WORD - 1));
    return letters.toString('latin1', start, start + length);
  });
  return Array.from(zipfIds('corpus', CORPUS_WORDS, VOCABULARY), (word) => words[word]).join(' ');
}
