import { existsSync } from 'node:fs';
import { mkdir, readFile, rename, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';

export async function readJson<T>(path: string): Promise<T | undefined> {
  return existsSync(path) ? (JSON.parse(await readFile(path, 'utf8')) as T) : undefined;
}

/** The file appears whole or not at all. */
export async function writeJson(path: string, value: unknown): Promise<void> {
  await mkdir(dirname(path), { recursive: true });
  await writeFile(`${path}.partial`, `${JSON.stringify(value, null, 2)}\n`);
  await rename(`${path}.partial`, path);
}

/** Computes a value once, and reads it from `path` ever after. */
export async function cachedJson<T>(path: string, compute: () => Promise<T>): Promise<T> {
  const cached = await readJson<T>(path);
  if (cached !== undefined) return cached;
  const value = await compute();
  await writeJson(path, value);
  return value;
}
