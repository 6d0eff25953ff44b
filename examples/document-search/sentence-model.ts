// all-MiniLM-L6-v2, run by Transformers.js. Both are downloaded into the cache on first use.
import { existsSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { cachePath } from '../cache-folder.js';
import { runCommand } from '../run-command.js';

const PACKAGE = '@huggingface/transformers';
const VERSION = '4.3.2';
const MODEL = 'Xenova/all-MiniLM-L6-v2';

export interface Model {
  dimension: number;
  embed(text: string): Promise<Float32Array>;
}

type Extractor = (text: string, options: { pooling: 'mean' }) => Promise<{ data: Float32Array }>;

interface Transformers {
  pipeline(task: 'feature-extraction', model: string, options: object): Promise<Extractor>;
}

async function installTransformers(): Promise<Transformers> {
  const folder = cachePath(`transformers-${VERSION}`);
  const stamp = join(folder, 'installed');
  if (!existsSync(stamp)) {
    console.error(`Installing ${PACKAGE} in ${folder}`);
    await mkdir(folder, { recursive: true });
    // Its scripts would fetch libraries for GPUs, which this needs none of.
    const flags = ['--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error'];
    await runCommand('npm', ['install', '--prefix', folder, ...flags, `${PACKAGE}@${VERSION}`]);
    await writeFile(stamp, '');
  }
  return createRequire(stamp)(PACKAGE) as Transformers;
}

export async function loadSentenceModel(): Promise<Model> {
  const transformers = await installTransformers();
  const options = { dtype: 'fp32', cache_dir: cachePath('models') };
  const extract = await transformers.pipeline('feature-extraction', MODEL, options);
  return {
    dimension: 384,
    embed: async (text) => (await extract(text, { pooling: 'mean' })).data,
  };
}
