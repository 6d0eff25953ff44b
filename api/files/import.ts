// Stores a file's rows in a collection, which it creates if need be.
import { invalid, NearlistError, show } from '../../engine/errors.js';
import {
  comparablesAt,
  fields,
  oneOf,
  optionalCallback,
  optionalInteger,
  readName,
  readTextSettings,
  type Shape,
} from '../../engine/portable.js';
import type {
  AnyVector,
  Collection as CollectionOf,
  Database,
  Id,
  TextOptions,
} from '../../engine/types.js';
import { Fault } from './faults.js';
import { Numbering } from './numbering.js';
import { checkedReadOptions, checkedSource, READ_OPTIONS } from './options.js';
import { type CheckedRow, RowReader } from './row-reader.js';
import type { FileSource, ImportOptions, ImportResult } from './types.js';

type Collection = CollectionOf<AnyVector>;
type Catalogue = Pick<Database, 'listCollections' | 'collection' | 'createCollection'>;

/** Rows are held until there are this many, so a fault in a smaller file changes nothing. */
const HELD = { bytes: 32 << 20, rows: 100_000 };

class Import {
  #held: CheckedRow[] = [];
  #heldBytes = 0;
  count = 0;
  #lastStored: CheckedRow | undefined;
  numbering: Numbering | undefined;
  /** Those of the text's fields that some row has had. */
  readonly textFields = new Set<string>();

  constructor(
    readonly database: Catalogue,
    readonly name: string,
    public collection: Collection | undefined,
    readonly reader: RowReader,
    readonly options: ImportOptions,
  ) {}

  async #idsFor(collection: Collection, rows: CheckedRow[]): Promise<Id[]> {
    if (rows[0].id !== undefined) return rows.map(({ id }) => id as Id);
    const { firstId, signal } = this.options;
    this.numbering ??=
      firstId === undefined
        ? await Numbering.find(collection, rows, signal)
        : Numbering.from(firstId);
    return this.numbering.idsFor(collection, rows);
  }

  async #ensureCollection(): Promise<Collection> {
    const { database, name } = this;
    const { dimension, metric, sparse } = this.reader.shape as Shape;
    const { text } = this.options;
    return (this.collection ??= await (sparse
      ? database.createCollection(name, { sparse: true, text })
      : database.createCollection(name, { dimension, metric, text })));
  }

  async #store(): Promise<void> {
    const [rows, before] = [this.#held, this.count];
    if (rows.length === 0) return;
    if (rows[0].id !== undefined && this.options.firstId !== undefined)
      throw invalid(
        'it has ids of its own, so --first-id has no effect. Leave it out, or add --no-id.',
      );
    [this.#held, this.#heldBytes] = [[], 0];
    const collection = await this.#ensureCollection();
    const columns = {
      ids: await this.#idsFor(collection, rows),
      vectors: rows.map(({ vector }) => vector),
      metadata: rows.some(({ metadata }) => metadata)
        ? rows.map(({ metadata }) => metadata)
        : undefined,
    };
    const onProgress = ({ rows: stored }: { rows: number }): void => {
      [this.count, this.#lastStored] = [before + stored, rows[stored - 1]];
    };
    await collection.load(columns, { onProgress, signal: this.options.signal });
  }

  #noteText({ metadata }: CheckedRow): void {
    for (const field of this.options.text?.fields ?? [])
      if (!this.textFields.has(field) && comparablesAt(metadata, field).length > 0)
        this.textFields.add(field);
  }

  async run(): Promise<void> {
    for await (const rows of this.reader.rows()) {
      for (const row of rows) {
        this.#held.push(row);
        this.#noteText(row);
        if ((this.#heldBytes += row.bytes) >= HELD.bytes || this.#held.length >= HELD.rows)
          await this.#store();
      }
      this.options.onProgress?.({
        rows: this.count + this.#held.length,
        share: this.reader.input.share,
      });
    }
    await this.#store();
    if (!this.reader.shape) throw new Fault('it has no rows.');
    await this.#ensureCollection();
  }

  get outcome(): string {
    const advice = this.reader.wasSkippable ? ' To leave out bad rows, give --skip-bad-rows.' : '';
    if (!this.#lastStored) return `Nothing was stored.${advice}`;
    return `${this.count} rows were stored, up to ${this.reader.placeOf(this.#lastStored.at)}, and importing again is safe.${advice}`;
  }
}

/** The fields that are searchable stay so, in their language unless another is given. */
async function addTextFields(collection: Collection, added: TextOptions): Promise<void> {
  const { text } = await collection.stats();
  const fields = [...(text?.fields ?? []), ...added.fields];
  await collection.configure({ text: { fields, language: added.language ?? text?.language } });
}

/**
 * Stores the rows of a file, creating the collection if there is none of that name. An error names
 * the place and the cause, and says how many rows were stored before it.
 */
export async function importFile(
  database: Catalogue,
  name: string,
  source: FileSource,
  options?: ImportOptions,
): Promise<ImportResult> {
  const given = fields(
    options,
    [...READ_OPTIONS, 'metric', 'text', 'firstId', 'onProgress'],
    'the options of importFile',
  );
  const checked: ImportOptions = {
    ...checkedReadOptions(given),
    metric:
      given.metric === undefined
        ? undefined
        : oneOf(given.metric, 'metric', ['l2', 'cosine', 'dot']),
    text: given.text === undefined ? undefined : (readTextSettings(given.text) ?? undefined),
    firstId: optionalInteger(given.firstId, 'firstId', 0, 2 ** 52),
    onProgress: optionalCallback(given.onProgress, 'onProgress'),
  };
  if (typeof database?.listCollections !== 'function')
    throw invalid(`importFile takes an open database first, not ${show(database)}.`);
  const [file, exists] = [
    checkedSource(source),
    (await database.listCollections()).includes(readName(name)),
  ];
  const existing = exists ? await database.collection(name) : undefined;
  const { dimension, metric = checked.metric, sparse } = existing ?? {};
  if (checked.metric !== undefined && checked.metric !== metric)
    throw new NearlistError(
      'ALREADY_EXISTS',
      `collection ${show(name)} has the metric "${metric}", not "${checked.metric}". Leave out the metric, or choose another name.`,
    );

  const reader = new RowReader(file, checked, {
    name,
    dimension,
    metric,
    sparse,
  });
  const work = new Import(database, name, existing, reader, checked);
  await work.run().catch((error: unknown) => {
    throw reader.explained(error, work.outcome);
  });
  const collection = work.collection as Collection;
  if (existing && checked.text) await addTextFields(existing, checked.text);
  for (const field of checked.text?.fields ?? [])
    if (!work.textFields.has(field))
      reader.notice(`No row has the text field ${show(field)}. Check its name.`);
  return {
    count: work.count,
    skipped: reader.skipped,
    created: !exists,
    dimension: collection.dimension,
    metric: collection.metric,
    firstId: work.numbering?.firstId ?? null,
  };
}
