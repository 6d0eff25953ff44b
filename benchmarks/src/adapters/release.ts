import { importRelease, RELEASE_COMMIT } from '../engines/release.js';
import type { Adapter, Context } from './adapter.js';
import { adaptBuild, type NearlistBuild } from './nearlist-build.js';

export const RELEASE_BUILD: NearlistBuild = {
  open: (await importRelease()).open,
  version: async () => RELEASE_COMMIT,
};

export function createAdapter(context: Context): Adapter {
  return adaptBuild(RELEASE_BUILD, context);
}
