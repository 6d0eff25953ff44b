import { open } from 'nearlist';
import { type DistributionOptions, TokenMemory } from 'nearlist/memory';
import { readMatrix } from '../../../../dist/examples/matrix-file.js';
import { secondsOf } from '../../in-process.js';
import { cachePath } from '../../paths.js';
import { answerCalls } from '../../workers/replies.js';

const database = await open(cachePath('translation', 'nearlist'), { threads: 1 });
const memory = await TokenMemory.open(database, 'default');
const { buffer, rows, columns } = await readMatrix(cachePath('translation', 'queries.fbin'));
const queries = new Float32Array(buffer);

await answerCalls({
  measureRecall: ({ options }: { options: DistributionOptions }) =>
    memory.measureRecall(queries, options),

  async search({ beam, options }: { beam: number; options: DistributionOptions }) {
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
