import { closeSync, openSync, readSync } from 'node:fs';
import { join } from 'node:path';
import { HEADER_BYTES, readMatrix } from '../../../dist/examples/matrix-file.js';
import type { RowFilter } from '../workers/protocol.js';
import type { Dataset, Metric } from './dataset.js';

/** Distances this close, relative to their size, cannot be told apart in single precision. */
export const TIE_TOLERANCE = 1e-6;

export interface Accuracy {
  recall: number;
  /** Queries that got fewer than k hits. */
  shortResults: number;
}

/** Queries on a data set, with their exact neighbours. */
export class Workload {
  private readonly ties = new Map<string, boolean>();

  private constructor(
    readonly dataset: Dataset,
    readonly queriesPath: string,
    readonly filter: RowFilter | undefined,
    private readonly queries: Float32Array[],
    private readonly truth: Int32Array[],
  ) {}

  static async open(
    dataset: Dataset,
    folder = dataset.folder,
    filter?: RowFilter,
  ): Promise<Workload> {
    const queriesPath = join(folder, 'queries.fbin');
    const queries = await readRows(queriesPath, Float32Array);
    const truth = await readRows(join(folder, 'truth.ibin'), Int32Array);
    return new Workload(dataset, queriesPath, filter, queries, truth);
  }

  get size(): number {
    return this.queries.length;
  }

  /** The queries end to end. */
  get packed(): Float32Array {
    return new Float32Array(this.queries[0].buffer);
  }

  query(number: number): Float32Array {
    return this.queries[number % this.size];
  }

  /** The exact neighbours of `query(number)`, nearest first. */
  neighbours(number: number): Int32Array {
    return this.truth[number % this.size];
  }

  /** Scores k ids for each of the first queries. A tie with the k-th neighbour counts as a hit. */
  score(ids: Int32Array, k: number): Accuracy {
    const base = openSync(join(this.dataset.folder, 'base.fbin'), 'r');
    let hits = 0;
    let shortResults = 0;
    for (let query = 0; query < ids.length / k; query++) {
      const expected = new Set(this.truth[query].subarray(0, k));
      const found = new Set(ids.subarray(query * k, (query + 1) * k));
      found.delete(-1);
      if (found.size < k) shortResults++;
      for (const id of found) if (expected.has(id) || this.isTie(base, query, k, id)) hits++;
    }
    closeSync(base);
    return { recall: hits / ids.length, shortResults };
  }

  /** The share of one query's true nearest k that are among `ids`. A tie does not count. */
  recallOf(query: number, ids: number[], k: number): number {
    const expected = this.neighbours(query).subarray(0, k);
    return expected.filter((id) => ids.includes(id)).length / k;
  }

  /** The share of the true nearest k that are among the first `items` of each query's ranking. */
  recallAmong(rankings: Int32Array, items: number, k: number): number {
    const length = rankings.length / this.size;
    let hits = 0;
    for (const [query, truth] of this.truth.entries()) {
      const expected = new Set(truth.subarray(0, k));
      for (const id of rankings.subarray(query * length, query * length + items))
        if (expected.delete(id)) hits++;
    }
    return hits / (k * this.size);
  }

  private isTie(base: number, query: number, k: number, id: number): boolean {
    const key = `${query} ${k} ${id}`;
    let tie = this.ties.get(key);
    if (tie === undefined) {
      const limit = this.distanceTo(base, query, this.truth[query][k - 1]);
      tie = Math.abs(this.distanceTo(base, query, id) - limit) <= TIE_TOLERANCE * Math.abs(limit);
      this.ties.set(key, tie);
    }
    return tie;
  }

  private distanceTo(base: number, query: number, id: number): number {
    const row = new Float32Array(this.dataset.dimension);
    readSync(base, row, 0, row.byteLength, HEADER_BYTES + id * row.byteLength);
    return rankingDistance(this.dataset.metric, this.queries[query], row);
  }
}

/** Orders rows as the metric does, though on a scale of its own. */
export function rankingDistance(metric: Metric, query: Float32Array, row: Float32Array): number {
  let product = 0;
  let squaredNorm = 0;
  let squaredDistance = 0;
  for (let i = 0; i < row.length; i++) {
    product += query[i] * row[i];
    squaredNorm += row[i] * row[i];
    squaredDistance += (query[i] - row[i]) ** 2;
  }
  if (metric === 'l2') return squaredDistance;
  return metric === 'dot' ? -product : -product / Math.sqrt(squaredNorm);
}

async function readRows<Row>(
  path: string,
  View: new (buffer: ArrayBuffer, offset: number, length: number) => Row,
): Promise<Row[]> {
  const { rows, columns, buffer } = await readMatrix(path);
  return Array.from({ length: rows }, (_, row) => new View(buffer, 4 * row * columns, columns));
}
