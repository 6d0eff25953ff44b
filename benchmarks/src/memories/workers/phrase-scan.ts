import { open } from 'nearlist';
import { BiasingCatalogue } from 'nearlist/memory';
import { readMatrix } from '../../../../dist/examples/matrix-file.js';
import { secondsOf } from '../../in-process.js';
import { cachePath } from '../../paths.js';
import { answerCalls } from '../../workers/replies.js';

const database = await open(cachePath('speech', 'nearlist'));

await answerCalls({
  async open() {
    const seconds = await secondsOf(() => BiasingCatalogue.open(database, 'many'));
    return { ...(await (await BiasingCatalogue.open(database, 'many')).stats()), seconds };
  },

  async shortlist({ frames, k, candidates }: { frames: number; k: number; candidates?: number }) {
    const catalogue = await BiasingCatalogue.open(database, 'many');
    const { buffer } = await readMatrix(cachePath('speech', 'frames.fbin'), 0, frames);
    return {
      seconds: await secondsOf(() =>
        catalogue.shortlist(new Float32Array(buffer), { k, candidates }),
      ),
    };
  },
});
await database.close();
