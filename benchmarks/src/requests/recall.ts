import { clamp, mean } from '../statistics.js';
import { type Step, stepsOf } from './catalogue.js';
import { type Oracle, SCORED_CALLS } from './oracle.js';
import { ask } from './protocol.js';
import type { OpenSide, Timed } from './rounds.js';

const FEW_CALLS = 3;
const AFTER_WRITES = { seconds: 2, least: 30, most: 200 };

/** The recall of a request that only reads. Without a search it has none, but its rows are checked. */
export async function recallOfRead(
  { side, name }: Timed,
  oracle: Oracle,
): Promise<number | undefined> {
  const [step] = stepsOf(name);
  if (step.action === 'batch') return score(side, step, SCORED_CALLS, oracle);
  if (step.action === 'search' && step.exact) return score(side, step, FEW_CALLS, oracle);
  if (step.action === 'search' && !side.screenedRecalls)
    return score(side, step, SCORED_CALLS, oracle);
  await ask(side.runner, 'find', { step, settings: side.settings, count: FEW_CALLS });
  return step.action === 'search' ? side.screenedRecalls?.[step.filter] : undefined;
}

/** The mean recall of a request's searches, once all the writes are done, and with their rows. */
export async function recallAfterWrites(
  { side, name, speed }: Timed,
  oracle: Oracle,
): Promise<number | undefined> {
  const searches = stepsOf(name).filter((step) => step.action === 'search');
  const distinct = new Map(searches.map((search) => [search.filter, search]));
  if (distinct.size === 0) return undefined;
  const { seconds, least, most } = AFTER_WRITES;
  const count = clamp(Math.round((seconds * speed.rate) / distinct.size), least, most);
  const recalls: number[] = [];
  for (const search of distinct.values()) recalls.push(await score(side, search, count, oracle));
  return mean(recalls);
}

async function score(side: OpenSide, step: Step, count: number, oracle: Oracle): Promise<number> {
  const { found, written } = await ask(side.runner, 'find', {
    step,
    settings: side.settings,
    count,
  });
  return oracle.recall(step.action === 'search' ? step.filter : 'none', found, written);
}
