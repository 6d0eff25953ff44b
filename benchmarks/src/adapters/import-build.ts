import { release } from '../engines/release.js';
import type { NearlistBuild } from './nearlist-build.js';

/** The release is imported only where it is asked for, because it may not have been built. */
export async function importBuild(engine: string): Promise<NearlistBuild> {
  if (engine === release.name) return (await import('./release.js')).RELEASE_BUILD;
  return (await import('./nearlist.js')).CURRENT_BUILD;
}
