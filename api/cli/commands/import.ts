import { type Command, Option } from 'commander';
import type { CollectionOptions, Database, Language } from '../../../engine/types.js';
import { LANGUAGES } from '../../../engine/portable.js';
import { importFile } from '../../files/import.js';
import type { ImportOptions, ImportResult } from '../../files/types.js';
import {
  addReadOptions,
  type CommonFlags,
  databaseCommand,
  deviceOption,
  type ReadFlags,
  readOptionsOf,
  sourceOf,
  wholeNumber,
} from '../arguments.js';
import { isVacant, openWith } from '../databases.js';
import { interruption } from '../process.js';
import { count, counted, notice, printResult, withProgress } from '../terminal.js';
import { optimize } from './maintain.js';

interface Flags
  extends CommonFlags, ReadFlags, Pick<ImportOptions, 'metric' | 'firstId' | 'skipBadRows'> {
  idField?: string;
  textField?: string[];
  language?: Language;
  id: boolean;
  optimize: boolean;
}

/** A database that is made only once there are rows for it. */
class LazyDatabase {
  opened: Database | undefined;

  constructor(
    readonly path: string,
    readonly flags: CommonFlags,
  ) {}

  async #open(): Promise<Database> {
    return (this.opened ??= await openWith(this.path, this.flags));
  }

  listCollections: Database['listCollections'] = async () =>
    isVacant(this.path) ? [] : (await this.#open()).listCollections();
  // The casts are for the overloads, of which a function can only forward one.
  collection = (async (name: string) =>
    (await this.#open()).collection(name)) as Database['collection'];
  createCollection = (async (name: string, options: CollectionOptions) =>
    (await this.#open()).createCollection(name, options)) as Database['createCollection'];
}

function summary(name: string, result: ImportResult, rows: number, isSparse: boolean): string[] {
  const { created, dimension, metric, firstId, skipped } = result;
  return [
    `Stored ${counted(result.count, 'row')} in ${created ? 'the new collection ' : ''}"${name}" (${isSparse ? 'sparse' : `dimension ${dimension}`}, ${metric}), which has ${count(rows)}.`,
    ...(firstId === null ? [] : [`The file has no ids, so its rows are numbered from ${firstId}.`]),
    ...(rows < result.count
      ? [
          `${counted(result.count - rows, 'row')} gave way to later ones. If ids repeat by mistake, give --no-id.`,
        ]
      : []),
    ...(skipped === 0 ? [] : [`Skipped ${counted(skipped, 'bad row')}.`]),
  ];
}

async function run(path: string, name: string, file: string, flags: Flags): Promise<void> {
  const database = new LazyDatabase(path, flags);
  try {
    const { metric, firstId, skipBadRows, textField, language } = flags;
    const result = await withProgress('Importing', (show) =>
      importFile(database, name, sourceOf(file), {
        ...readOptionsOf(flags),
        ...{ metric, firstId, skipBadRows },
        text: textField && { fields: textField, language },
        idField: flags.id && flags.idField,
        signal: interruption,
        onNotice: notice,
        onProgress: ({ rows, share }) => show(share, counted(rows, 'row')),
      }),
    );
    const collection = await database.collection(name);
    const rows = await collection.count();
    await printResult(
      flags,
      { ...result, rows },
      ...summary(name, result, rows, Boolean(collection.sparse)),
    );
    if (flags.optimize) await optimize(collection);
  } finally {
    await database.opened?.close();
  }
}

export function addImport(program: Command): void {
  const command = databaseCommand(
    program,
    'import',
    'store the vectors of a file, creating the database and the collection',
    [
      './data docs embeddings.parquet',
      './data words glove.6B.100d.txt.gz',
      './data items items.csv --id-field sku --metric l2',
      './data docs chunks.jsonl --text-field body --language english',
      './data docs - < rows.jsonl',
    ],
  )
    .argument('<collection>')
    .argument(
      '<file>',
      'NumPy, Parquet, JSON, CSV, HDF5, safetensors and more; - is standard input',
    )
    .addOption(
      new Option(
        '--metric <name>',
        "of a new collection (default: the file's own, or cosine)",
      ).choices(['cosine', 'l2', 'dot']),
    )
    .addOption(deviceOption())
    .option('--id-field <name>', 'the field, column or array of the ids (default: id)')
    .addOption(new Option('--no-id', 'number the rows, even if they have ids').conflicts('idField'))
    .option(
      '--first-id <number>',
      'number them from here, replacing the rows that have those ids',
      wholeNumber(0),
    )
    .option(
      '--text-field <name>',
      'a field whose words "search --text" finds; give it again for more',
      (name, earlier?: string[]) => [...(earlier ?? []), name],
    )
    .addOption(
      new Option('--language <name>', 'of those words, for stemming and stop words').choices(
        LANGUAGES,
      ),
    )
    .option('--skip-bad-rows', 'leave out the rows that cannot be read')
    .option('--no-optimize', 'do not build the index now, because more files follow');
  addReadOptions(command).action((path: string, name: string, file: string, flags: Flags) => {
    if (flags.language && !flags.textField) command.error('error: --language needs --text-field');
    return run(path, name, file, flags);
  });
}
