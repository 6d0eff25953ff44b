import type { Context } from '../../adapters/adapter.js';
import { CURRENT_BUILD } from '../../adapters/nearlist.js';
import type { Driver } from '../store.js';
import { driveBuild } from './nearlist-build.js';

export function createDriver(context: Context): Driver {
  return driveBuild(CURRENT_BUILD, context);
}
