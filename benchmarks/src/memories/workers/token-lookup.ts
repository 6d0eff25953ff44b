import { open } from 'nearlist';
import { type DistributionOptions, TokenMemory } from 'nearlist/memory';
import { readMatrix } from '../../../../dist/examples/matrix-file.js';
import { secondsOf } from '../../in-process.js';
import { cachePath } from '../../paths.js';
import { answerCalls } from '../../workers/replies.js';

const database = await open(cachePath('translation', 'nearlist'), { threads: 1 });
const { buffer, rows, columns } = await readMatrix(cachePath('translation', 'queries.fbin'));
const queries = new Float32Array(buffer);

interface Lookup {
  name: string;
  beam: number;
  options: DistributionOptions;
}

await answerCalls({
  measureRecall: async ({ name, options }: Lookup) =>
    (await TokenMemory.open(database, name)).measureRecall(queries, options),

  async search({ name, beam, options }: Lookup) {
    const memory = await TokenMemory.open(database, name);
    const seconds = await secondsOf(async () => {
      for (let first = 0; first < rows; first += beam)
        await memory.distribution(
          queries.subarray(first * columns, (first + beam) * columns),
          options,
        );
    });
    return { seconds: (seconds * beam) / rows };
  },
});
await database.close();
