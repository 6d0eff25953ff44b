import { open } from 'nearlist';
import type { Adapter, Context } from './adapter.js';
import { installedVersion } from './installed-version.js';
import { adaptBuild, type NearlistBuild } from './nearlist-build.js';

export { COLLECTION } from './nearlist-build.js';

export const CURRENT_BUILD: NearlistBuild = { open, version: () => installedVersion('nearlist') };

export function createAdapter(context: Context): Adapter {
  return adaptBuild(CURRENT_BUILD, context);
}
