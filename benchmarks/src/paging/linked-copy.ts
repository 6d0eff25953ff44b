import { copyFile, link, mkdir, readdir } from 'node:fs/promises';
import { join } from 'node:path';

/**
 * A second database with the same rows, which another process can open at the same time. LevelDB's
 * tables and the segment files never change, so the two share those, on disk and in the page cache.
 */
export async function linkedCopy(source: string, target: string, isFixed = false): Promise<void> {
  await mkdir(target, { recursive: true });
  for (const entry of await readdir(source, { withFileTypes: true })) {
    const from = join(source, entry.name);
    const to = join(target, entry.name);
    if (entry.isDirectory()) await linkedCopy(from, to, isFixed || entry.name === 'segments');
    else if (isFixed || entry.name.endsWith('.ldb')) await link(from, to);
    else await copyFile(from, to);
  }
}
