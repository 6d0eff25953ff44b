import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';

/** A file that goes while it is being counted counts as empty. */
export async function folderBytes(folder: string): Promise<number> {
  const names = await readdir(folder, { recursive: true });
  const entries = await Promise.all(
    names.map((name) => stat(join(folder, name)).catch(() => null)),
  );
  return entries.reduce((sum, entry) => sum + (entry?.isFile() ? entry.size : 0), 0);
}
