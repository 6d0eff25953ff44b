import type { Context } from '../../adapters/adapter.js';
import { RELEASE_BUILD } from '../../adapters/release.js';
import type { Driver } from '../store.js';
import { driveBuild } from './nearlist-build.js';

export function createDriver(context: Context): Driver {
  return driveBuild(RELEASE_BUILD, context);
}
