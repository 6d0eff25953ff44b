import { Argument, Command } from 'commander';
import { describeEnvironment, type Environment } from '../environment.js';
import { readJson, writeJson } from '../json-file.js';
import { cachePath, suitePath } from '../paths.js';
import { updateManual } from '../report/manual.js';
import { setupTable } from '../report/setup-table.js';
import { type Table, toMarkdown } from '../report/table.js';
import { attention } from './attention.js';
import { phraseRetrieval, phraseScan } from './biasing.js';
import { bm25 } from './bm25.js';
import type { Benchmark, Report } from './harness.js';
import { translation } from './knn-mt.js';
import { slotRecall, slotSpeed } from './slots.js';
import { linkPrediction, tableCodecs } from './tables.js';
import { listing, textLoading } from './text/documents.js';
import { hybridSpeed } from './text/hybrid.js';
import { hybridRelevance } from './text/relevance.js';
import { textSearch } from './text/words.js';
import { tokenLookup } from './token-lookup.js';

const BENCHMARKS: Record<string, Benchmark<unknown>> = {
  translation,
  'token-lookup': tokenLookup,
  'phrase-retrieval': phraseRetrieval,
  'phrase-scan': phraseScan,
  attention,
  'table-codecs': tableCodecs,
  'link-prediction': linkPrediction,
  'slot-recall': slotRecall,
  'slot-speed': slotSpeed,
  bm25,
  text: textSearch,
  hybrid: hybridSpeed,
  relevance: hybridRelevance,
  'text-loading': textLoading,
  listing,
};

interface Saved {
  date: string;
  environment: Environment;
  data: unknown;
}

const pathOf = (name: string): string => cachePath('results', 'memories', `${name}.json`);

function targetTable(reports: Report[]): Table {
  const rows = reports.flatMap(({ checks = [] }) => checks);
  return {
    title: 'Targets',
    header: ['Measure', 'Target', 'Measured'],
    rows: rows.map(({ measure, target, measured, passed }) => [
      measure,
      target,
      `${measured} ${passed ? 'pass' : 'MISS'}`,
    ]),
  };
}

async function publish(page: string, writesPage: boolean): Promise<void> {
  const [reports, runs] = [[] as Report[], [] as Saved[]];
  for (const [name, benchmark] of Object.entries(BENCHMARKS).filter(
    ([, own]) => own.page === page,
  )) {
    const saved = await readJson<Saved>(pathOf(name));
    if (!saved && writesPage)
      throw new Error(`${page} also needs the figures of ${name}. Run that too.`);
    if (saved && runs.push(saved)) reports.push(await benchmark.report(saved.data));
  }
  const tables = [
    targetTable(reports),
    ...reports.flatMap(({ tables }) => tables),
    setupTable(runs.map((run) => ({ ...run, engines: {} }))),
  ].filter(({ rows }) => rows.length > 0);
  console.log(`${tables.map(toMarkdown).join('\n\n')}\n`);
  if (writesPage)
    await updateManual(
      suitePath('results', page),
      tables,
      reports.flatMap(({ plots = [] }) => plots),
    );
}

const command = new Command('npm run bench:memories --')
  .description(
    'Measures the model memories, sparse vectors and text search on real data, beside their peers.',
  )
  .addArgument(new Argument('[names...]', 'default: all').choices(Object.keys(BENCHMARKS)))
  .option('--docs', 'also write the figures at the end of their pages in benchmarks/results/')
  .option('--prepare-only', 'fill the cache with data, models and indexes, and measure nothing')
  .option('--report-only', 'measure nothing, and render the saved results')
  .parse();
const {
  docs = false,
  prepareOnly,
  reportOnly,
} = command.opts<Record<string, boolean | undefined>>();
const names = command.args.length > 0 ? command.args : Object.keys(BENCHMARKS);

for (const name of reportOnly ? [] : names) {
  console.error(name);
  await BENCHMARKS[name].prepare?.();
  if (prepareOnly) continue;
  const data = await BENCHMARKS[name].measure();
  await writeJson(pathOf(name), {
    date: new Date().toISOString(),
    environment: describeEnvironment(),
    data,
  });
}
if (!prepareOnly)
  for (const page of new Set(names.map((name) => BENCHMARKS[name].page))) await publish(page, docs);
