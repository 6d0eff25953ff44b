// kNN-MT on T5 and Debian's message catalogues: the quality of translations.
import { type Database, open } from 'nearlist';
import {
  importDatastore,
  TokenMemory,
  type TokenMemoryOptions,
  type TokenMemoryStats,
} from 'nearlist/memory';
import { withLocalServer } from '../../../dist/examples/local-server.js';
import { withScratchFolder } from '../in-process.js';
import { cachePath } from '../paths.js';
import { atLeast, atMost } from '../report/check.js';
import * as format from '../report/format.js';
import { ALL_CORES, askPython, type Benchmark, withPython } from './harness.js';

export const PAGE = 'knn-mt.md';

interface Corpus {
  model: string;
  dimension: number;
  store: number;
  tuning: number;
  test: number;
}

export const prepareCorpus = (): Promise<Corpus> => askPython<Corpus>('translation', 'prepare');

export async function imported(
  database: Database,
  name: string,
  options: TokenMemoryOptions,
): Promise<TokenMemory> {
  const memory = await TokenMemory.create(database, name, options);
  await importDatastore(memory, {
    keys: cachePath('translation', 'keys.npy'),
    tokens: cachePath('translation', 'vals.npy'),
  });
  await memory.optimize();
  return memory;
}

type Scores = Record<'bleu' | 'chrf' | 'accuracy' | 'perplexity', number> &
  Partial<Record<'k' | 'temperature' | 'lambda', number>> & { signature: string };

const SYSTEMS = {
  'The model alone': {},
  'kNN, exact search': { memory: 'exact', lookup: { exact: true } },
  'kNN, default index': { memory: 'default', lookup: { adapter: false } },
  'CLKNN, default index': { memory: 'default', lookup: {} },
};

export const translation: Benchmark<{
  corpus: Corpus;
  stats: TokenMemoryStats;
  losses: object;
  scores: Scores[];
}> = {
  page: PAGE,
  prepare: prepareCorpus,

  measure: () =>
    withScratchFolder(async (folder) => {
      const [corpus, database] = [await prepareCorpus(), await open(folder)];
      await imported(database, 'exact', { dimension: corpus.dimension, index: { rerank: 'f32' } });
      const memory = await imported(database, 'default', { dimension: corpus.dimension });
      const [losses, stats, scores] = [
        await memory.trainAdapter(),
        await memory.stats(),
        [] as Scores[],
      ];
      await database.close();
      await withLocalServer(folder, [], (address) =>
        withPython('translation', ALL_CORES, async (worker) => {
          for (const [name, system] of Object.entries(SYSTEMS))
            console.error(
              ' ',
              name,
              scores[scores.push(await worker.ask<Scores>('evaluate', { address, ...system })) - 1]
                .bleu,
            );
        }),
      );
      return { corpus, stats, losses, scores };
    }),

  report({ corpus, stats, scores }) {
    const [alone, exact, indexed] = scores;
    const each = (bytes: number | undefined): string =>
      format.bytes(bytes && bytes / stats.entries);
    return {
      checks: [
        atLeast('BLEU with kNN − alone', indexed.bleu - alone.bleu, 0, format.exponent),
        atMost(
          'BLEU with exact search − with the index',
          exact.bleu - indexed.bleu,
          0.5,
          format.exponent,
        ),
      ],
      tables: [
        {
          title: 'Translation',
          note:
            `${corpus.model}, English to German, 4 beams, over gRPC. The datastore has ${format.count(stats.entries)} tokens of ${format.count(corpus.store)} sentences; ` +
            `each system is tuned on ${corpus.tuning} others, and tested on ${corpus.test}. Accuracy and perplexity are of the references' tokens. BLEU is \`${alone.signature.replaceAll('|', ' ')}\`. ` +
            `An entry takes ${each(stats.keys.memoryBytes)} of memory and ${each(stats.keys.diskBytes)} of disk, and behind the adapter another ${each(stats.adapted?.memoryBytes)} and ${each(stats.adapted?.diskBytes)}.`,
          header: [
            'System',
            'BLEU',
            'chrF',
            'Token accuracy',
            'Perplexity',
            'k',
            'Temperature',
            'λ',
          ],
          rows: Object.keys(SYSTEMS).map((name, at) => {
            const { bleu, chrf, accuracy, perplexity, k, temperature, lambda } = scores[at];
            return [
              name,
              ...[bleu, chrf].map(format.exponent),
              format.recall(accuracy),
              format.exponent(perplexity),
              format.count(k),
              format.qps(temperature),
              format.exponent(lambda),
            ];
          }),
        },
      ],
    };
  },
};
