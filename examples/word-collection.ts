import { Presets, SingleBar } from 'cli-progress';
import { type Collection, type Database, open } from 'nearlist';
import type { Glove } from './glove.js';

const NAME = 'words';

/**
 * Stores and indexes the words, each with its position in the vocabulary and its length. It does
 * only what an earlier run left undone: batches are committed in order, so the row count says where
 * an interrupted load stopped.
 */
export async function ensureStored(
  path: string,
  { words, dimension, vectors }: Glove,
): Promise<void> {
  const database = await open(path);
  try {
    const collection = await openForStoring(database, words[0], dimension);
    const stored = await collection.count();
    if (stored < words.length) {
      const ids = words.slice(stored);
      const metadata = ids.map((word, row) => ({ position: stored + row, length: word.length }));
      const rest = { ids, vectors: vectors.subarray(stored * dimension), metadata };
      await withProgressBar('Storing ', (show) =>
        collection.load(rest, {
          onProgress: ({ rows }) => show(stored + rows, words.length, 'words'),
        }),
      );
    }
    await withProgressBar('Indexing', (show) =>
      collection.optimize({ onProgress: ({ stage, done, total }) => show(done, total, stage) }),
    );
  } finally {
    await database.close();
  }
}

/** Starts again if the words were stored without metadata. */
async function openForStoring(
  database: Database,
  firstWord: string,
  dimension: number,
): Promise<Collection> {
  const options = { dimension, metric: 'cosine', ifNotExists: true } as const;
  const collection = await database.createCollection(NAME, options);
  const [first] = await collection.get([firstWord]);
  if (!first || first.metadata?.position !== undefined) return collection;
  console.log('The stored words have no metadata, so they are stored again.');
  await database.dropCollection(NAME);
  return database.createCollection(NAME, options);
}

/** Opens the stored words for the length of `work`. */
export async function withWords(
  path: string,
  work: (words: Collection) => Promise<void>,
): Promise<void> {
  const start = performance.now();
  const database = await open(path);
  try {
    const collection = await database.collection(NAME);
    const count = (await collection.count()).toLocaleString('en-US');
    console.log(`Reopened ${count} words in ${secondsSince(start)} s from ${path}\n`);
    await work(collection);
  } finally {
    await database.close();
  }
}

type ShowProgress = (done: number, total: number, stage: string) => void;

/** The bar appears with the first progress, so work that is already done shows none. */
async function withProgressBar(
  title: string,
  work: (show: ShowProgress) => Promise<unknown>,
): Promise<void> {
  const format = `${title} {bar} {percentage}% {stage}`;
  // Leaving line wrap on keeps the terminal as it was, should the demo be interrupted.
  const bar = new SingleBar(
    { format, clearOnComplete: true, linewrap: true },
    Presets.shades_classic,
  );
  const start = performance.now();
  let started = false;
  try {
    await work((done, total, stage) => {
      if (!started) bar.start(total, done, { stage });
      started = true;
      bar.setTotal(total);
      bar.update(done, { stage });
    });
  } finally {
    bar.stop();
  }
  if (started) console.log(`${title.trim()} took ${secondsSince(start)} s`);
}

function secondsSince(start: number): string {
  return ((performance.now() - start) / 1000).toFixed(1);
}
