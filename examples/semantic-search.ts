/** Finds sentences by meaning: `npm run example -- "a pet that purrs"`. */
import { open } from 'nearlist';
import { cachePath } from './cache-folder.js';
import { loadGlove } from './glove.js';

const SENTENCES = [
  'The kitten curled up beside the dog and fell asleep.',
  'Knead the dough, then bake it until the crust is golden.',
  'The central bank raised interest rates to curb inflation.',
  'A storm brought heavy rain and flooded the coastal roads.',
  'She played a sonata on the piano to a silent hall.',
  'The striker scored twice in the second half of the final.',
  'The telescope found a planet orbiting a distant star.',
  'Doctors prescribed antibiotics for the infection.',
];

const { words, vectors, dimension } = await loadGlove();
const ranks = new Map(words.map((word, rank) => [word, rank]));

/** A sum of word vectors in which common words count for less. A sentence model would do better. */
function embed(text: string): Float32Array {
  const sum = new Float32Array(dimension);
  for (const word of text.toLowerCase().match(/\p{L}+/gu) ?? []) {
    const rank = ranks.get(word);
    if (rank === undefined) continue;
    const weight = (rank + 1) / (rank + 2000);
    sum.forEach((value, at) => (sum[at] = value + weight * vectors[rank * dimension + at]));
  }
  return sum;
}

const db = await open(cachePath('semantic-search'));
const docs = await db.createCollection('docs', { dimension, metric: 'cosine', ifNotExists: true });
await docs.upsert(SENTENCES.map((text, id) => ({ id, vector: embed(text), metadata: { text } })));

const question = process.argv.slice(2).join(' ') || 'music concert';
const query = embed(question);
if (query.some(Boolean)) {
  console.log(`Nearest to "${question}":`);
  for (const { distance, metadata } of await docs.search(query, { k: 3, include: ['metadata'] }))
    console.log(distance.toFixed(2), metadata?.text);
} else console.error('None of those words is known. Try some English ones.');
await db.close();
