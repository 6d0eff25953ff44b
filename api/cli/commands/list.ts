import type { Command } from 'commander';
import type { Collection, ListOptions } from '../../../engine/types.js';
import { type CommonFlags, databaseCommand } from '../arguments.js';
import { withCollection } from '../databases.js';
import { addFlagsOf, optionsIn } from '../described-flags.js';
import { columnsOf, plainRows, rowTable } from '../row-output.js';
import { count, printResult, table } from '../terminal.js';

type Flags = CommonFlags & { withVectors?: boolean };

async function list(collection: Collection, flags: Flags): Promise<void> {
  const options = optionsIn<ListOptions>(flags, 'list');
  const orderBy = options.orderBy && { ...{ field: '$id' }, ...options.orderBy };
  const { rows, cursor } = await collection.list({
    ...options,
    orderBy,
    include: columnsOf(flags),
  });
  const next = cursor === undefined ? [] : ['', `For the next page, add: --cursor=${cursor}`];
  await printResult(
    flags,
    { rows: plainRows(rows), cursor },
    ...(flags.json ? [] : [...rowTable(rows), ...next]),
  );
}

export function addList(program: Command): void {
  const command = databaseCommand(program, 'list', 'print a page of rows, in order', [
    './data docs --limit 20',
    './data docs --order-by year --descending --filter \'{"lang":"en"}\'',
  ]).argument('<collection>');
  addFlagsOf(command, 'list')
    .option('--with-vectors', "add each row's vector to the JSON")
    .action((path: string, name: string, flags: Flags) =>
      withCollection(path, name, flags, (collection) => list(collection, flags)),
    );
}

async function printFacets(
  collection: Collection,
  field: string,
  flags: CommonFlags,
): Promise<void> {
  const facets = await collection.facets(field, optionsIn(flags, 'facets'));
  const cells = facets.map((facet) => [count(facet.count), JSON.stringify(facet.value)]);
  const lines = facets.length > 0 ? table(['>rows', 'value'], cells) : ['No row has that field.'];
  await printResult(flags, facets, ...lines);
}

export function addFacets(program: Command): void {
  const command = databaseCommand(
    program,
    'facets',
    "count the rows with each of a field's values",
    ['./data docs lang'],
  )
    .argument('<collection>')
    .argument('<field>');
  addFlagsOf(command, 'facets').action(
    (path: string, name: string, field: string, flags: CommonFlags) =>
      withCollection(path, name, flags, (collection) => printFacets(collection, field, flags)),
  );
}
