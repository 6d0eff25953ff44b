import type { ColdAnswer, start } from '../experiments/cold-search.js';
import { inTurn } from '../in-turn.js';
import { bytesReadFromDisk } from '../process-status.js';
import type { BenchOptions } from '../sections/bench.js';
import { mean, median, quantile } from '../statistics.js';
import { type ExperimentProcess, withExperiments } from '../workers/experiment-process.js';
import type { PagedDatabase } from './databases.js';
import { diskReads } from './disk-reads.js';
import type { PageCache } from './page-cache.js';
import { COLD_QUERIES, type PagedSet } from './sets.js';

export interface ColdSearches {
  /** The median over the rounds. */
  qps: number;
  p50: number;
  p99: number;
  recall: number;
  /** Means over the queries. `cachedBytes` is what the eviction left in the kernel's cache. */
  bytesRead: number;
  reads?: number;
  cachedBytes: number;
  /** The 99th percentile, over the queries, of the longest delay in each. */
  loopDelay: number;
  anonymousBytes: number;
}

interface Side {
  folder: string;
  searcher: ExperimentProcess<typeof start>;
}

type ColdQuery = ColdAnswer & Pick<ColdSearches, 'bytesRead' | 'reads' | 'cachedBytes'>;

/** The engines take turns. Each one's files are evicted before each of its queries. */
export function measureCold(
  databases: PagedDatabase[],
  { dataset }: PagedSet,
  { threads, rounds }: BenchOptions,
  cache: PageCache,
): Promise<ColdSearches[]> {
  const plans = databases.map(({ engine, folder, diskAnn }) => {
    const setup = { folder, dataset, threads, listSize: diskAnn?.listSize };
    return { module: 'cold-search', engine, setup, cores: threads };
  });
  return withExperiments<typeof start, ColdSearches[]>(plans, async (searchers) => {
    const sides = searchers.map((searcher, at) => ({ searcher, folder: databases[at].folder }));
    for (const { searcher, folder } of sides) {
      await searcher.call('warmUp');
      await cache.flush(folder);
    }
    const measured = await inTurn(sides, rounds, async (side, round) => {
      const answers = [];
      for (const query of COLD_QUERIES.filter((each) => each % rounds === round)) {
        answers.push(await askCold(side, query, cache));
      }
      return answers;
    });
    const results = searchers.map(async (searcher, at) => {
      const anonymousBytes = await searcher.worker.anonymousBytes();
      await searcher.call('close');
      return { ...summarize(measured[at]), anonymousBytes };
    });
    return Promise.all(results);
  });
}

async function askCold(
  { searcher, folder }: Side,
  query: number,
  cache: PageCache,
): Promise<ColdQuery> {
  const { pid } = searcher.worker;
  const cachedBytes = await cache.evict(folder, pid);
  const bytesBefore = bytesReadFromDisk(pid);
  const readsBefore = diskReads(folder);
  const answer = await searcher.call('answer', query);
  const reads = readsBefore === undefined ? undefined : diskReads(folder)! - readsBefore;
  return { ...answer, bytesRead: bytesReadFromDisk(pid) - bytesBefore, reads, cachedBytes };
}

function summarize(rounds: ColdQuery[][]): Omit<ColdSearches, 'anonymousBytes'> {
  const queries = rounds.flat();
  const all = (figure: keyof ColdQuery) => queries.flatMap((query) => query[figure] ?? []);
  return {
    qps: median(rounds.map((round) => 1 / mean(round.map(({ seconds }) => seconds)))),
    p50: median(all('seconds')),
    p99: quantile(all('seconds'), 0.99),
    recall: mean(all('recall')),
    bytesRead: mean(all('bytesRead')),
    reads: all('reads').length > 0 ? mean(all('reads')) : undefined,
    cachedBytes: mean(all('cachedBytes')),
    loopDelay: quantile(all('loopDelay'), 0.99),
  };
}
