// Measures recall against speed on a collection's own rows.
import { NearlistError } from '../../engine/errors.js';
import type { Collection, Hit, Id, SearchOptions } from '../../engine/types.js';

export interface Queries {
  vectors: Float32Array[];
  /** Where the queries are stored rows, their ids. A row is not its own neighbour. */
  ownIds?: Id[];
}

export interface CurvePoint {
  asked: number | 'exact';
  recall: number;
  batchQps: number;
  singleQps: number;
}

const RECALLS = [0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99];
const ROUNDS = { most: 5, milliseconds: 300 };

/** Rows from all through the collection. */
export async function storedQueries(
  collection: Collection,
  wanted: number,
  signal: AbortSignal,
): Promise<Queries> {
  const step = Math.max(1, Math.floor((await collection.count()) / wanted));
  const [vectors, ownIds]: [Float32Array[], Id[]] = [[], []];
  let seen = 0;
  for await (const { id, vector } of collection.scan()) {
    if (seen++ % step === 0) ownIds[vectors.push(vector.slice()) - 1] = id;
    if (vectors.length === wanted || signal.aborted) break;
  }
  return { vectors, ownIds };
}

/** The median of a few rounds, each of which gives how many queries it has done. */
async function queriesPerSecond(round: (end: number) => Promise<number>): Promise<number> {
  const [rates, end] = [[] as number[], performance.now() + ROUNDS.milliseconds];
  for (
    let start;
    rates.length < ROUNDS.most && ((start = performance.now()) < end || rates.length === 0);
  )
    rates.push((1000 * (await round(end))) / (performance.now() - start));
  return rates.sort((a, b) => a - b)[rates.length >> 1];
}

/** A point for each recall that the index can reach, and last for exact search. */
export async function recallCurve(
  collection: Collection,
  { vectors, ownIds }: Queries,
  { k, ...rest }: SearchOptions & { k: number },
  onShare: (share: number) => void,
): Promise<CurvePoint[]> {
  const optionsOf = (asked: CurvePoint['asked']) => ({
    ...rest,
    k: ownIds ? k + 1 : k,
    ...(asked === 'exact' ? { exact: true } : { recall: asked }),
  });
  const find = async (asked: CurvePoint['asked']): Promise<Hit[][]> =>
    (await collection.searchBatch(vectors, optionsOf(asked))).map((hits, at) =>
      hits.filter(({ id }) => id !== ownIds?.[at]).slice(0, k),
    );
  const truth = await find('exact');
  const due = truth.reduce((sum, { length }) => sum + length, 0);
  if (due === 0)
    throw new NearlistError('NOT_FOUND', 'there are too few rows to measure. Import some first.');

  const { index } = await collection.stats();
  const settings = [
    ...(index ? RECALLS.filter((recall) => recall <= index.recallCeiling) : []),
    'exact' as const,
  ];
  const points = [];
  for (const asked of settings) {
    onShare(points.length / settings.length);
    const found = (asked === 'exact' ? truth : await find(asked)).map((hits, at) => {
      // A row as near as the k-th counts too, which matters among duplicates.
      const [ids, farthest] = [new Set(truth[at].map(({ id }) => id)), truth[at].at(-1)?.distance];
      return hits.filter(({ id, distance }) => ids.has(id) || distance === farthest).length;
    });
    const options = optionsOf(asked);
    const singly = async (end: number): Promise<number> => {
      let done = 0;
      do await collection.search(vectors[done], options);
      while (++done < vectors.length && performance.now() < end);
      return done;
    };
    points.push({
      asked,
      recall: found.reduce((sum, count) => sum + count) / due,
      batchQps: await queriesPerSecond(
        async () => (await collection.searchBatch(vectors, options)).length,
      ),
      singleQps: await queriesPerSecond(singly),
    });
  }
  return points;
}
