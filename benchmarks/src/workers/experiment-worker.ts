/** Holds one of `src/experiments/`, and calls its methods for the suite. */
import { collectGarbage } from './collect-garbage.js';
import { answerCalls } from './replies.js';

type Methods = Record<string, (...parameters: unknown[]) => unknown>;

const [module, engine, setup] = process.argv.slice(2);
const { start } = (await import(`../experiments/${module}.js`)) as {
  start: (engine: string, setup: unknown) => Promise<Methods>;
};
const experiment = await start(engine, JSON.parse(setup));

await answerCalls({
  run: async ({ method, parameters }: { method: string; parameters: unknown[] }) => ({
    value: await experiment[method](...parameters),
  }),
  collect: collectGarbage,
});
// After a failure, a database may still be open and at work.
process.exit();
