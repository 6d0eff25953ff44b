import { existsSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { DATASET_NAMES } from './data/catalogue.js';
import type { Dataset } from './data/dataset.js';
import type { Environment } from './environment.js';
import { readJson, writeJson } from './json-file.js';
import type { EngineStatus } from './sections/bench.js';
import type { SectionData, SectionName } from './sections/catalogue.js';

/** The latest run of one section on one data set. */
export interface Result<Name extends SectionName = SectionName> {
  section: Name;
  dataset: Omit<Dataset, 'folder'>;
  date: string;
  environment: Environment;
  engines: Record<string, EngineStatus>;
  /** The peers that tried only a short list of settings. */
  shortScreened?: string[];
  data: SectionData<Name>;
}

export function saveResult(folder: string, result: Result): Promise<void> {
  return writeJson(
    join(folder, 'sections', `${result.dataset.name}.${result.section}.json`),
    result,
  );
}

/** Every saved result: a user's own data sets first, then the standard ones in their order. */
export async function loadResults(folder: string): Promise<Result[]> {
  const sections = join(folder, 'sections');
  const names = existsSync(sections) ? await readdir(sections) : [];
  const files = names.filter((name) => name.endsWith('.json')).sort();
  const results = await Promise.all(
    files.map(async (name) => (await readJson<Result>(join(sections, name)))!),
  );
  const position = ({ dataset }: Result) => DATASET_NAMES.indexOf(dataset.name);
  return results.sort((a, b) => position(a) - position(b));
}

export function ofSection<Name extends SectionName>(results: Result[], name: Name): Result<Name>[] {
  return results.filter((result): result is Result<Name> => result.section === name);
}
