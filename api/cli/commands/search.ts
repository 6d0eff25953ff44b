import { type Command, InvalidArgumentError, Option } from 'commander';
import { NearlistError, show } from '../../../engine/errors.js';
import { LIMITS } from '../../../engine/limits.js';
import type {
  AnyVector,
  Collection,
  Hit,
  Id,
  SearchOptions,
  Stored,
} from '../../../engine/types.js';
import { messageOf } from '../../files/faults.js';
import { parsePairs } from '../../files/sparse-vectors.js';
import { integerOrText, parseList } from '../../files/text/numbers.js';
import {
  addReadOptions,
  type CommonFlags,
  databaseCommand,
  deviceOption,
  decimal,
  filterOption,
  type ReadFlags,
  wholeNumber,
} from '../arguments.js';
import { withCollection } from '../databases.js';
import { interruption } from '../process.js';
import { queriesIn } from '../queries.js';
import { notice, printResult, table } from '../terminal.js';

interface Flags extends CommonFlags, ReadFlags, Omit<SearchOptions, 'include' | 'signal'> {
  k: number;
  id?: string;
  vector?: AnyVector;
  queries?: string;
  withVectors?: boolean;
}

const BATCH_HITS = 20_000;
const SHOWN_CHARACTERS = 100;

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

function hitTable(hits: Hit<AnyVector>[]): string[] {
  if (hits.length === 0) return ['No row matches.'];
  const shortened = (text: string): string =>
    text.length > SHOWN_CHARACTERS
      ? `${text.slice(0, SHOWN_CHARACTERS - 1).toWellFormed()}…`
      : text;
  const hasMetadata = hits.some(({ metadata }) => metadata);
  return table(
    ['>#', 'id', '>distance', ...(hasMetadata ? ['metadata'] : [])],
    hits.map(({ id, distance, metadata }, at) => [
      String(at + 1),
      String(id),
      distance !== 0 && Math.abs(distance) < 1e-4 ? distance.toExponential(1) : distance.toFixed(4),
      ...(hasMetadata ? [shortened(JSON.stringify(metadata) ?? '')] : []),
    ]),
  );
}

function plainVector(vector: Stored<AnyVector>): AnyVector {
  return vector instanceof Float32Array
    ? Array.from(vector)
    : { indices: Array.from(vector.indices), values: Array.from(vector.values) };
}

function printHits(flags: Flags, hits: Hit<AnyVector>[], ...heading: string[]): Promise<void> {
  const plain = hits.map((hit) => ({ ...hit, vector: hit.vector && plainVector(hit.vector) }));
  return printResult(flags, plain, ...(flags.json ? [] : [...heading, ...hitTable(hits)]));
}

function suits(vector: AnyVector, { sparse, dimension }: Collection<AnyVector>): boolean {
  return 'indices' in vector ? sparse !== null : !sparse || vector.length === dimension;
}

async function search(collection: Collection<AnyVector>, flags: Flags): Promise<void> {
  const { k, recall, probes, candidates, exact, maxDistance, filter, id, vector, queries } = flags;
  const include = flags.withVectors ? (['metadata', 'vector'] as const) : (['metadata'] as const);
  const options = {
    k,
    recall,
    probes,
    candidates,
    exact,
    maxDistance,
    filter,
    include,
    signal: interruption,
  };
  if (vector && !suits(vector, collection))
    throw new NearlistError(
      'INVALID_VECTOR',
      `collection ${show(collection.name)} is ${collection.sparse ? 'sparse. Give index:value pairs, as in 17:0.5,4096:1.2' : 'dense. Give every value, with no indices'}.`,
    );
  if (queries === undefined)
    return printHits(
      flags,
      await collection.search(vector ?? { id: await typedId(collection, id as string) }, options),
    );
  const step = Math.ceil(BATCH_HITS / Math.min(LIMITS.k, candidates ?? k));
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
    'find the nearest rows to a stored row, a vector or the vectors of a file',
    [
      './data words --id violin',
      './data docs --vector 0.1,0.9,0.3 --k 3 --filter \'{"lang":"en"}\'',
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
    .option('-k, --k <count>', 'how many hits', wholeNumber(1), 10)
    .option('--recall <share>', 'of the true nearest to find (default: 0.95)', decimal)
    .option('--exact', 'measure every row')
    .option('--probes <count>', 'lists to scan, in place of --recall', wholeNumber(1))
    .option('--candidates <count>', 'rows to rerank, in place of --recall', wholeNumber(1))
    .option('--max-distance <number>', 'leave out farther hits', decimal)
    .addOption(filterOption())
    .option('--with-vectors', "add each hit's vector to the JSON");
  addReadOptions(command).action((path: string, name: string, flags: Flags) => {
    if ((flags.id ?? flags.vector ?? flags.queries) === undefined)
      command.error('error: give --id, --vector or --queries');
    return withCollection(path, name, flags, (collection) => search(collection, flags));
  });
}
