/** Stores the GloVe word vectors and prints the neighbours of words: `npm start -- violin`. */
import type { Collection } from 'nearlist';
import { cachePath } from './cache-folder.js';
import { type Glove, loadGlove } from './glove.js';
import { measureSearch } from './measure-search.js';
import { ensureStored, withWords } from './word-collection.js';

const DEFAULT_WORDS = ['violin', 'paris', 'volcano', 'algebra'];
const NEIGHBOUR_COUNT = 6;
const QUERY_COUNT = 1000;

function vectorAt({ vectors, dimension }: Glove, row: number): Float32Array {
  return vectors.subarray(row * dimension, (row + 1) * dimension);
}

/** Keeps evenly spaced words out of the database, so that recall is measured on unseen queries. */
function holdOut(glove: Glove): { stored: Glove; queries: Float32Array[] } {
  const { dimension } = glove;
  const spacing = Math.floor(glove.words.length / QUERY_COUNT);
  const words: string[] = [];
  const vectors = new Float32Array(glove.vectors.length - QUERY_COUNT * dimension);
  const queries: Float32Array[] = [];
  glove.words.forEach((word, row) => {
    if ((row + 1) % spacing === 0 && queries.length < QUERY_COUNT) {
      queries.push(vectorAt(glove, row));
    } else {
      vectors.set(vectorAt(glove, row), words.length * dimension);
      words.push(word);
    }
  });
  return { stored: { words, dimension, vectors }, queries };
}

async function printNeighbours(
  collection: Collection,
  glove: Glove,
  words: string[],
): Promise<void> {
  const width = Math.max(...words.map((word) => word.length));
  for (const word of words) {
    const row = glove.words.indexOf(word);
    if (row === -1) {
      console.error(
        `"${word}" is not in GloVe's vocabulary. Try a single, more common English word.`,
      );
      process.exitCode = 1;
      continue;
    }
    const hits = await collection.search(vectorAt(glove, row), { k: NEIGHBOUR_COUNT + 1 });
    const others = hits.filter(({ id }) => id !== word).slice(0, NEIGHBOUR_COUNT);
    const listed = others.map(({ id, distance }) => `${id} ${distance.toFixed(2)}`);
    console.log(`${word.padEnd(width)}  ${listed.join(', ')}`);
  }
}

async function printMeasurement(collection: Collection, queries: Float32Array[]): Promise<void> {
  const { simd } = await collection.stats();
  const { recall, batchRate, singleRate, filteredRate } = await measureSearch(collection, queries);
  const rounded = (value: number) => value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
  console.log(`\nSIMD       ${simd}`);
  console.log(`Recall@10  ${recall.toFixed(3)} on ${rounded(queries.length)} held-out words`);
  console.log(`QPS        ${rounded(batchRate)} in a batch, ${rounded(singleRate)} one at a time`);
  console.log(
    `Filtered   ${rounded(filteredRate)} one at a time, with metadata and a new range filter each time`,
  );
}

async function main(asked: string[]): Promise<void> {
  const path = cachePath('nearest-words');
  const glove = await loadGlove();
  const { stored, queries } = holdOut(glove);
  await ensureStored(path, stored);
  await withWords(path, async (collection) => {
    await printNeighbours(collection, glove, asked.length > 0 ? asked : DEFAULT_WORDS);
    await printMeasurement(collection, queries);
  });
}

try {
  await main(process.argv.slice(2).map((word) => word.trim().toLowerCase()));
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}
