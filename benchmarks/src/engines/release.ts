import { existsSync } from 'node:fs';
import { mkdir, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { cachePath, suitePath } from '../paths.js';
import { runCommand } from '../python-environment.js';
import type { Engine } from './engine.js';
import { nodeWorker } from './worker-commands.js';

export const RELEASE_COMMIT = '16b20e7';

const FOLDER = cachePath('releases', RELEASE_COMMIT);

/** An earlier nearlist, run as one more peer. */
export const release: Engine = {
  name: 'release',
  label: 'nearlist release',
  async install() {
    if (!existsSync(FOLDER)) await buildRelease();
    return nodeWorker('release');
  },
};

export async function importRelease(): Promise<typeof import('nearlist')> {
  const entry = pathToFileURL(join(FOLDER, 'dist', 'api', 'index.js'));
  return (await import(entry.href)) as typeof import('nearlist');
}

/** Needs the commit in the clone's history. The folder appears whole or not at all. */
async function buildRelease(): Promise<void> {
  console.error(`Building commit ${RELEASE_COMMIT} in ${FOLDER}`);
  const partial = `${FOLDER}.partial`;
  const archive = join(partial, 'source.tar');
  await rm(partial, { recursive: true, force: true });
  await mkdir(partial, { recursive: true });
  await runCommand('git', ['archive', '--output', archive, RELEASE_COMMIT], suitePath('..'));
  await runCommand('tar', ['--extract', '--file', archive], partial);
  await rm(archive);
  await runCommand(process.execPath, [join('scripts', 'build.js')], partial);
  await rm(join(partial, 'rust-kernels', 'target'), { recursive: true, force: true });
  await rename(partial, FOLDER);
}
