// The catalogues of a database, with the forms that the engine gives to their settings.
import {
  type Catalogues as Stored,
  openCatalogues as openStored,
  type SettingShapes,
} from '../../storage/catalogue.js';
import type { Records } from '../../storage/records.js';
import { isText, mapOf } from '../../storage/shapes.js';
import { type CollectionSettings, SETTINGS } from '../input/settings.js';

/** Its kind checks the other settings, when the memory is opened. */
export interface MemorySettings {
  kind: string;
}

export type Catalogues = Stored<CollectionSettings, MemorySettings>;

export const SETTING_SHAPES: SettingShapes = {
  collection: SETTINGS,
  memory: mapOf({ kind: isText }),
  part: SETTINGS,
};

export function openCatalogues(records: Records): Promise<Catalogues> {
  return openStored(records, SETTING_SHAPES);
}
