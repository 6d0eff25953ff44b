import { open } from 'nearlist';
import {
  AttentionMemory,
  type AttentionMethod,
  type AttentionResult,
  type AttentionStep,
} from 'nearlist/memory';
import { readMatrix } from '../../../../dist/examples/matrix-file.js';
import { secondsOf } from '../../in-process.js';
import { cachePath } from '../../paths.js';
import { answerCalls } from '../../workers/replies.js';

export interface Read {
  name: string;
  /** The queries in a call. */
  size: number;
  options: AttentionMethod & AttentionStep & { window?: number };
  /** Stops early, when only the time is wanted. */
  calls?: number;
}

export interface Outcome {
  seconds: number;
  relativeSquaredError: number;
  /** The mean of the keys and of the values that a call loads. */
  rows: number;
}

const database = await open(cachePath('attention', 'nearlist'), { threads: 1 });
const matrix = async (name: string, part: string): Promise<Float32Array> =>
  new Float32Array((await readMatrix(cachePath('attention', name, `${part}.fbin`))).buffer);

async function read({ name, size, options, calls: most = Infinity }: Read): Promise<Outcome> {
  const memory = await AttentionMemory.open(database, name);
  const [queries, dues] = [await matrix(name, 'queries'), await matrix(name, 'outputs')];
  const length = size * memory.keyDimension;
  const [calls, results] = [Math.min(most, queries.length / length), [] as AttentionResult[]];
  const [stream, before] = [options.window && memory.stream(options), await memory.stats()];
  const seconds = await secondsOf(async () => {
    for (let call = 0; call < calls; call++) {
      const own = queries.subarray(call * length, (call + 1) * length);
      const answer = stream
        ? await stream.attend(own)
        : { results: await memory.attend(own, options), revisions: [] };
      results.push(...answer.results);
      for (const revised of answer.revisions)
        results[revised.step * size + revised.query] = revised;
    }
  });
  let [wrong, whole] = [0, 0];
  for (const [at, value] of results.flatMap(({ output }) => [...output]).entries())
    [wrong, whole] = [wrong + (value - dues[at]) ** 2, whole + dues[at] ** 2];
  const after = await memory.stats();
  const loaded = after.keysRead + after.valuesRead - before.keysRead - before.valuesRead;
  return {
    seconds: seconds / calls,
    relativeSquaredError: wrong / whole,
    rows: loaded / 2 / calls,
  };
}

await answerCalls({ read });
await database.close();
