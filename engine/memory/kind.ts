// What each kind of memory provides, and the loading that they all share.
import type { CatalogueEntry } from '../../storage/catalogue.js';
import { type Content, MemoryRecords } from '../../storage/memory-records.js';
import type { Shape } from '../../storage/shapes.js';
import { corrupt } from '../../storage/storage-error.js';
import type { Catalogues, MemorySettings } from '../database/catalogues.js';
import type { Fields } from '../input/values.js';
import type { Resources } from '../store/store.js';
import { Home } from './home.js';

export type MemoryEntry = CatalogueEntry<MemorySettings>;

export interface Creation<Settings, State> {
  settings: Settings;
  state?: Partial<State>;
  contents?: Content[];
}

export interface MemoryKind<Settings, State, Memory> {
  /** Of its class. It is stored. */
  name: string;
  options: readonly string[];
  /** Those that `ifNotExists` compares. */
  identity: readonly string[];
  settingsShape: Shape;
  stateShape: Shape;
  emptyState: State;
  /** Checks and copies the options at once. The function that it gives may read other memories. */
  read(options: Fields, name: string): (site: Site) => Promise<Creation<Settings, State>>;
  load(home: Home<Settings, State>): Promise<Memory>;
  /** Gives the number of rows, or throws what is wrong with the contents. It writes nothing. */
  check(home: Home<Settings, State>): Promise<number>;
  /** Makes what is left of damaged records into a memory that loads, and says what is lost. */
  salvage(home: Home<Settings, State>): Promise<string[]>;
}

/** A kind, for a caller that knows neither its settings nor its state. */
export type KindOf<Memory> = MemoryKind<object, object, Memory>;

export interface Site {
  resources: Resources;
  catalogues: Catalogues;
}

/** With `lenient`, a head that cannot be read counts as empty. */
export async function homeOf<Settings, State>(
  kind: MemoryKind<Settings, State, unknown>,
  { resources, catalogues }: Site,
  { name, space, settings }: MemoryEntry,
  lenient = false,
): Promise<Home<Settings, State>> {
  if (!kind.settingsShape(settings))
    throw corrupt(`the settings of memory "${name}" do not decode`);
  const records = await MemoryRecords.open<State>(resources.records, space, kind.stateShape).catch(
    (error: unknown) => {
      if (!lenient) throw error;
      return new MemoryRecords(resources.records, space, kind.emptyState);
    },
  );
  return new Home(name, settings as Settings, records, resources, catalogues);
}
