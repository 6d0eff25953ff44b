import { type Command, Option } from 'commander';
import { invalid } from '../../../engine/errors.js';
import { EXPORT_FORMATS, exportFile } from '../../files/export.js';
import type { ExportOptions } from '../../files/types.js';
import { type CommonFlags, databaseCommand } from '../arguments.js';
import { withCollection } from '../databases.js';
import { filterOption } from '../described-flags.js';
import { interruption } from '../process.js';
import { counted, notice, printResult, withProgress } from '../terminal.js';

type Flags = CommonFlags & Pick<ExportOptions, 'format' | 'filter'>;

async function run(path: string, name: string, file: string, flags: Flags): Promise<void> {
  const [{ format, filter }, isPiped] = [flags, file === '-'];
  if (isPiped && process.stdout.isTTY && (format === 'npy' || format === 'parquet'))
    throw invalid(`${format} is not text. Name a file, or redirect the output.`);
  if (isPiped && (format === 'npy' || format === 'csv'))
    notice(
      `Standard output has no sidecar, so ${format === 'npy' ? 'ids and metadata' : 'the types of columns'} are not kept.`,
    );
  const result = await withCollection(path, name, flags, (collection) =>
    withProgress('Exporting', (show) =>
      exportFile(collection, isPiped ? process.stdout : file, {
        ...{ format, filter, signal: interruption },
        onProgress: ({ rows, share }) => isPiped || show(share, counted(rows, 'row')),
      }),
    ),
  );
  if (!isPiped)
    await printResult(
      flags,
      result,
      `Wrote ${counted(result.count, 'row')} to ${result.files.join(' and ')}.`,
    );
}

export function addExport(program: Command): void {
  databaseCommand(
    program,
    'export',
    "write a collection's rows to a file that imports as the same rows",
    [
      './data docs docs.parquet',
      './data docs english.csv --filter \'{"lang":"en"}\'',
      './data docs - | head',
    ],
  )
    .argument('<collection>')
    .argument('<file>', '.jsonl, .parquet, .npy or .csv, and perhaps .gz; - is standard output')
    .addOption(new Option('--format <name>', "default: by the file's name").choices(EXPORT_FORMATS))
    .addOption(filterOption())
    .action(run);
}
