import { existsSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { resolve } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { DATASET_NAMES, type UserFiles } from './data/catalogue.js';
import { ENGINES } from './engines/roster.js';
import { cachePath } from './paths.js';
import type { BenchOptions } from './sections/bench.js';
import { type SectionName, SECTIONS } from './sections/catalogue.js';
import { type Goal, GOALS, MAIN_GOAL } from './tuning/goals.js';

export interface SuiteOptions extends BenchOptions, Partial<UserFiles> {
  sets: string[];
  sections: SectionName[];
  simd?: 'scalar' | 'avx2' | 'avx512' | 'neon';
  results: string;
  docs?: string;
  rescreen?: boolean;
  reportOnly?: boolean;
}

const ENGINE_NAMES = ENGINES.map(({ name }) => name);
const SECTION_NAMES = Object.keys(SECTIONS) as SectionName[];

const FULL = {
  sets: DATASET_NAMES,
  engines: ENGINE_NAMES,
  sections: ['speed', 'planner', 'unlike', 'resources', 'compact', 'requests'] as SectionName[],
};

const QUICK: typeof FULL = {
  sets: ['glove-cosine', 'fashion-l2'],
  engines: ['nearlist', 'faiss-ivf'],
  sections: ['speed', 'planner', 'resources', 'requests'],
};

const SCALE: typeof FULL = {
  sets: DATASET_NAMES,
  engines: ['nearlist', 'release', 'zvec'],
  sections: ['streaming', 'churn', 'paging', 'tenants'],
};

const FEATURES: typeof FULL = {
  sets: DATASET_NAMES,
  engines: ['nearlist', 'faiss-ivf', 'lancedb'],
  sections: SECTION_NAMES.filter((name) => ![...FULL.sections, ...SCALE.sections].includes(name)),
};

/** Each has its own folder of results, and so its own report. */
const PRESETS = { full: FULL, quick: QUICK, features: FEATURES, scale: SCALE };

export function parseOptions(): SuiteOptions {
  const command = new Command('npm run bench --')
    .description('Measures nearlist beside other engines, at equal measured recall.')
    .option('--quick', `only ${QUICK.sets.join(' and ')}, beside Faiss IVF-PQ`)
    .addOption(new Option('--features', FEATURES.sections.join(', ')).conflicts('quick'))
    .addOption(new Option('--scale', SCALE.sections.join(', ')).conflicts(['quick', 'features']))
    .addOption(listOption('--sets', DATASET_NAMES))
    .addOption(listOption('--engines', ENGINE_NAMES))
    .addOption(listOption('--sections', SECTION_NAMES))
    .option(
      '--file <path>',
      'your own vectors: ann-benchmarks .hdf5, .fvecs or .fbin',
      existingPath,
    )
    .option('--queries <path>', 'queries for --file (default: 1,000 rows held out)', existingPath)
    .addOption(
      new Option('--metric <name>', 'the metric of --file').choices(['l2', 'cosine', 'dot']),
    )
    .addOption(
      new Option('--simd <level>', 'hold nearlist and Faiss to one instruction set').choices([
        'scalar',
        'avx2',
        'avx512',
        'neon',
      ]),
    )
    .option(
      '--threads <count>',
      'threads for builds and threaded batches',
      positiveInteger,
      Math.min(2, availableParallelism()),
    )
    .option('--goals <list>', 'for the speed section, as in 10@0.95,100@0.95', goals, GOALS)
    .option('--rounds <count>', 'timed rounds for each figure', positiveInteger, 5)
    .option(
      '--growth-rows <counts>',
      'sizes for the growth section',
      positiveIntegers,
      [100_000, 1_000_000, 10_000_000],
    )
    .option('--paging-rows <count>', 'rows for the paging section', positiveInteger, 10_000_000)
    .option('--rebuild', "in the paging section, build nearlist's cached databases again")
    .option(
      '--tenant-counts <counts>',
      'numbers of collections for the tenants section',
      positiveIntegers,
      [2000, 4000, 10_000],
    )
    .option('--tenfold', 'in the requests section, also open ten times the rows')
    .option(
      '--results <folder>',
      'where results and the report go (default: in the cache)',
      userPath,
    )
    .option('--docs <page>', 'also write the figures at the end of this Markdown page', userPath)
    .option('--rescreen', "find the peers' best settings again, keeping their indexes")
    .option('--report-only', 'measure nothing, and render the saved results')
    .parse();

  const { quick, features, scale, ...given } = command.opts<
    Omit<SuiteOptions, keyof typeof FULL | 'results' | 'shortScreening' | 'shortRounds'> & {
      quick?: boolean;
      features?: boolean;
      scale?: boolean;
    }
  >();
  if (!given.file && (given.queries || given.metric))
    command.error('error: --queries and --metric need --file');
  if (given.threads > availableParallelism()) {
    command.error(`error: --threads is more than the ${availableParallelism()} cores available`);
  }
  const preset = quick ? 'quick' : features ? 'features' : scale ? 'scale' : 'full';
  const results = cachePath('results', [preset, given.simd].filter(Boolean).join('-'));
  const shortScreening = Boolean(quick) && !given.rescreen;
  return {
    ...PRESETS[preset],
    ...(given.file && { sets: [] }),
    results,
    shortScreening,
    shortRounds: Boolean(quick),
    ...given,
  };
}

function listOption(flag: string, choices: string[]): Option {
  return new Option(`${flag} <names>`, `comma-separated, from ${choices.join(', ')}`).argParser(
    (text) => {
      const names = text.split(',');
      if (names.every((name) => choices.includes(name))) return names;
      throw new InvalidArgumentError(`Choose from ${choices.join(', ')}.`);
    },
  );
}

function positiveInteger(text: string): number {
  const value = Number(text);
  if (Number.isInteger(value) && value > 0) return value;
  throw new InvalidArgumentError('It must be a positive integer.');
}

function positiveIntegers(text: string): number[] {
  return text.split(',').map(positiveInteger);
}

/** The main goal is always among them, since the other sections and tables need it. */
function goals(text: string): Goal[] {
  const nameOf = ({ k, recall }: Goal) => `${k}@${recall}`;
  const names = text.split(',');
  if (!names.every((name) => GOALS.map(nameOf).includes(name)))
    throw new InvalidArgumentError(`Choose from ${GOALS.map(nameOf).join(', ')}.`);
  return GOALS.filter((goal) => goal === MAIN_GOAL || names.includes(nameOf(goal)));
}

/** npm runs a script in its package folder, and records where it was called from. */
function userPath(text: string): string {
  return resolve(process.env.INIT_CWD ?? '.', text);
}

function existingPath(text: string): string {
  if (existsSync(userPath(text))) return userPath(text);
  throw new InvalidArgumentError(`There is no file at ${userPath(text)}.`);
}
