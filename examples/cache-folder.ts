import { homedir } from 'node:os';
import { join, resolve } from 'node:path';

/** A path inside the folder that holds downloads and whatever is built from them. */
export function cachePath(...parts: string[]): string {
  const { NEARLIST_CACHE, XDG_CACHE_HOME } = process.env;
  const root = NEARLIST_CACHE || join(XDG_CACHE_HOME || join(homedir(), '.cache'), 'nearlist');
  return resolve(root, ...parts);
}
