import { join } from 'node:path';
import type { Collection, CollectionOptions } from 'nearlist';
import { readMatrix } from '../../../dist/examples/matrix-file.js';
import { readJson } from '../json-file.js';
import { runPython } from '../python-environment.js';
import { type Dataset, openDataset } from './dataset.js';
import { Workload } from './workload.js';

/** `python/prepare_stream.py` defines each. */
export type StreamKind = 'paper' | 'paper-window' | 'growing' | 'doubling' | 'sliding';

/** The rows from `first` up to `end` are live, and the workload is asked of them. */
export interface Checkpoint {
  first: number;
  end: number;
  workload: Workload;
}

/** A data set's rows in an order that drifts. A row's id is its place in that order. */
export class Stream {
  private constructor(
    readonly dataset: Dataset,
    readonly checkpoints: Checkpoint[],
    private readonly vectors: Float32Array,
  ) {}

  static async open(source: Dataset, kind: StreamKind): Promise<Stream> {
    const dataset = await openDataset(`stream-${source.name}-${kind}`, (folder) =>
      runPython('prepare_stream.py', [source.folder, folder, kind]),
    );
    const ranges = await readJson<Checkpoint[]>(join(dataset.folder, 'checkpoints.json'));
    const checkpoints = ranges!.map(async (range, number) => ({
      ...range,
      workload: await Workload.open(dataset, join(dataset.folder, String(number))),
    }));
    const { buffer } = await readMatrix(join(dataset.folder, 'base.fbin'));
    return new Stream(dataset, await Promise.all(checkpoints), new Float32Array(buffer));
  }

  /** The options that make a collection hold the live rows. */
  get options(): CollectionOptions & { window?: { rows: number } } {
    const { first, end } = this.checkpoints.at(-1)!;
    const { dimension, metric } = this.dataset;
    return { dimension, metric, ...(first > 0 && { window: { rows: end - first } }) };
  }

  /** Where each write on the way to a checkpoint ends. An equal share of the queries follows each. */
  async burstBefore(checkpoint: number): Promise<{ ends: number[]; workload: Workload }> {
    const folder = join(this.dataset.folder, String(checkpoint), 'burst');
    const ends = await readJson<number[]>(join(folder, 'ends.json'));
    return { ends: ends!, workload: await Workload.open(this.dataset, folder) };
  }

  async write(collection: Collection, first: number, end: number): Promise<void> {
    const { dimension } = this.dataset;
    await collection.load({
      ids: Int32Array.from({ length: end - first }, (_, row) => first + row),
      vectors: this.vectors.subarray(first * dimension, end * dimension),
    });
  }
}
