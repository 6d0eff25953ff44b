import { standardDataset, userDataset } from './data/catalogue.js';
import type { Dataset } from './data/dataset.js';
import { Workload } from './data/workload.js';
import { nearlist } from './engines/roster.js';
import { describeEnvironment } from './environment.js';
import { parseOptions, type SuiteOptions } from './options.js';
import { publishReport } from './report/publish.js';
import { type Result, saveResult } from './results.js';
import { Bench } from './sections/bench.js';
import { type SectionName, SECTIONS } from './sections/catalogue.js';
import { forgetScreening } from './tuning/screening.js';

const FAISS_SIMD_LEVELS = { scalar: 'NONE', avx2: 'AVX2', avx512: 'AVX512', neon: 'ARM_NEON' };

/** Reports a failure and carries on, so that one data set or section does not cost the others. */
async function attempt(subject: string, work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    console.error(`${subject} failed: ${error instanceof Error ? error.message : String(error)}`);
    process.exitCode = 1;
  }
}

async function measure(
  name: string,
  open: () => Promise<Dataset>,
  options: SuiteOptions,
): Promise<void> {
  const sections = options.sections.filter((section) => {
    const { nearlistOnly, datasets } = SECTIONS[section];
    return (
      (!nearlistOnly || options.engines.includes(nearlist.name)) &&
      (datasets?.includes(name) ?? true)
    );
  });
  if (sections.length === 0) return;
  await attempt(name, async () => {
    const bench = new Bench(await Workload.open(await open()), options);
    if (options.rescreen) await forgetScreening(bench.dataset, options.engines);
    for (const section of sections) {
      await attempt(`${name}, ${section}`, () => measureSection(bench, section, options.results));
    }
  });
}

async function measureSection(bench: Bench, section: SectionName, folder: string): Promise<void> {
  const { name, metric, rows, dimension } = bench.dataset;
  console.error(`${name}: ${section}`);
  const start = performance.now();
  const data = (await SECTIONS[section].measure(bench)) as Result['data'];
  await saveResult(folder, {
    section,
    dataset: { name, metric, rows, dimension },
    date: new Date().toISOString(),
    environment: describeEnvironment(),
    engines: bench.statuses,
    shortScreened: [...bench.shortScreened],
    data,
  });
  console.error(`  took ${Math.round((performance.now() - start) / 1000)} s`);
}

const options = parseOptions();
if (!options.reportOnly) {
  if (process.platform !== 'linux') {
    console.error('The suite needs Linux, to pin workers to cores and to read their memory.');
    process.exit(1);
  }
  if (options.simd) {
    process.env.NEARLIST_SIMD = options.simd;
    process.env.FAISS_SIMD_LEVEL = FAISS_SIMD_LEVELS[options.simd];
  }
  const { file } = options;
  if (file) await measure(file, () => userDataset({ ...options, file }), options);
  for (const name of options.sets) await measure(name, () => standardDataset(name), options);
}
await attempt('The report', () => publishReport(options.results, options.docs));
