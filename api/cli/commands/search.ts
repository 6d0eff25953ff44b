import { type Command, InvalidArgumentError, Option } from 'commander';
import { NearlistError, show } from '../../../engine/errors.js';
import { LIMITS } from '../../../engine/limits.js';
import type {
  AnyVector,
  Collection,
  Hit,
  Id,
  SearchOptions,
  TextQuery,
} from '../../../engine/types.js';
import { messageOf } from '../../files/faults.js';
import { parsePairs } from '../../files/sparse-vectors.js';
import { integerOrText, parseList } from '../../files/text/numbers.js';
import {
  addReadOptions,
  type CommonFlags,
  databaseCommand,
  deviceOption,
  type ReadFlags,
} from '../arguments.js';
import { withCollection } from '../databases.js';
import { addFlagsOf, optionsIn } from '../described-flags.js';
import { interruption } from '../process.js';
import { queriesIn } from '../queries.js';
import { columnsOf, plainRows, rowTable } from '../row-output.js';
import { notice, printResult } from '../terminal.js';

interface Flags extends CommonFlags, ReadFlags {
  offset?: number;
  text?: string;
  id?: string;
  vector?: AnyVector;
  queries?: string;
  withVectors?: boolean;
}

const BATCH_HITS = 20_000;

/** `17` is the number if a row has that, and otherwise the text. `"17"` is the text. */
async function typedId(collection: Collection<AnyVector>, typed: string): Promise<Id> {
  const trimmed = typed.trim();
  const spellings = [typed, trimmed, trimmed.replace(/^"(.*)"$/s, '$1')].flatMap((text) => [
    text,
    text.normalize('NFC'),
    text.normalize('NFD'),
  ]);
  const ids = [...new Set([integerOrText(typed), typed, integerOrText(trimmed), ...spellings])];
  const [first, second] = (await collection.get(ids)).filter((row) => row !== undefined);
  if (!first)
    throw new NearlistError(
      'NOT_FOUND',
      `collection ${show(collection.name)} has no row with id ${show(typed)}. "nearlist info" shows some that it has.`,
    );
  if (typeof first.id === 'number' && second)
    notice(
      `Both the number ${first.id} and that text are ids. For the text, give --id '"${first.id}"'.`,
    );
  return first.id;
}

function printHits(flags: Flags, hits: Hit<AnyVector>[], ...heading: string[]): Promise<void> {
  const lines = flags.json ? [] : [...heading, ...rowTable(hits, flags.offset)];
  return printResult(flags, plainRows(hits), ...lines);
}

function suits(vector: AnyVector, { sparse, dimension }: Collection<AnyVector>): boolean {
  return 'indices' in vector ? sparse !== null : !sparse || vector.length === dimension;
}

async function search(collection: Collection<AnyVector>, flags: Flags): Promise<void> {
  const { id, vector, text, queries } = flags;
  const described = optionsIn<SearchOptions>(flags, 'search');
  const options = { ...described, include: columnsOf(flags), signal: interruption };
  if (vector && !suits(vector, collection))
    throw new NearlistError(
      'INVALID_VECTOR',
      `collection ${show(collection.name)} is ${collection.sparse ? 'sparse. Give index:value pairs, as in 17:0.5,4096:1.2' : 'dense. Give every value, with no indices'}.`,
    );
  if (queries === undefined) {
    const query = { vector, text, id: id === undefined ? id : await typedId(collection, id) };
    return printHits(flags, await collection.search(query as TextQuery<AnyVector>, options));
  }
  const { k = 10, candidates, groupBy } = described;
  const step = Math.ceil(BATCH_HITS / Math.min(LIMITS.k, candidates ?? k * (groupBy?.size ?? 1)));
  let number = 0;
  for await (const some of queriesIn(queries, collection, flags)) {
    for (let first = 0; first < some.length; first += step) {
      for (const hits of await collection.searchBatch(some.slice(first, first + step), options))
        await printHits(flags, hits, ...(number > 0 ? [''] : []), `Query ${number++}`);
    }
  }
}

function vectorArgument(text: string): AnyVector {
  try {
    return text.includes(':') ? parsePairs(text) : parseList(text);
  } catch (error) {
    throw new InvalidArgumentError(`Give numbers between commas: ${messageOf(error)}`);
  }
}

export function addSearch(program: Command): void {
  const command = databaseCommand(
    program,
    'search',
    'find the best rows for words, a stored row, a vector or the vectors of a file',
    [
      './data words --id violin',
      './data docs --vector 0.1,0.9,0.3 --k 3 --filter \'{"lang":"en"}\'',
      './data docs --text "fault XK-4471" --group-by file',
      './data terms --vector 17:0.5,4096:1.2',
      './data docs --queries queries.npy --json',
    ],
  )
    .argument('<collection>')
    .addOption(
      new Option('--id <id>', 'search with the vector of this row').conflicts([
        'vector',
        'queries',
      ]),
    )
    .addOption(
      new Option('--vector <numbers>', 'search with this vector, or with index:value pairs')
        .argParser(vectorArgument)
        .conflicts('queries'),
    )
    .addOption(deviceOption())
    .option('--queries <file>', 'search with each vector of a file; - is standard input')
    .addOption(
      new Option(
        '--text <words>',
        'search for these words, also beside --vector or --id',
      ).conflicts('queries'),
    );
  addFlagsOf(command, 'search').option('--with-vectors', "add each hit's vector to the JSON");
  addReadOptions(command).action((path: string, name: string, flags: Flags) => {
    if ((flags.id ?? flags.vector ?? flags.text ?? flags.queries) === undefined)
      command.error('error: give --id, --vector or --queries, or --text');
    return withCollection(path, name, flags, (collection) => search(collection, flags));
  });
}
