import { open } from 'nearlist';
import type { Adapter, Context } from './adapter.js';
import { installedVersion } from './installed-version.js';
import { adaptBuild, type NearlistBuild } from './nearlist-build.js';

export { COLLECTION } from './nearlist-build.js';

export const CURRENT_BUILD: NearlistBuild = { open, version: () => installedVersion('nearlist') };

/** For settings that are tuned to a measured recall, which a correction in the background would change. */
export const UNCHECKED_BUILD: NearlistBuild = {
  ...CURRENT_BUILD,
  open: (folder, options) => open(folder, { ...options, checkRecall: false }),
};

export function createAdapter(context: Context): Adapter {
  return adaptBuild(UNCHECKED_BUILD, context);
}
