// Reads the arguments of a call as its description says, and gives its request.
import { checkNoOptions, type Fields } from '../input/values.js';
import type { Shape } from '../input/vectors.js';
import { type CallName, CALLS, describeCall, type RequestOf } from './descriptions.js';
import { tableReader } from './fields.js';
import { SEARCH_OPTIONS, type SearchRequest } from './search-options.js';

type Reader = (given: unknown[], shape: Shape) => Fields;

/** With every key from the start, the requests of one call have one hidden class in V8. */
function optionReader(name: CallName): (given: unknown, shape: Shape) => Fields {
  const call = describeCall(name);
  const others = ['room', 'signal', 'onJoined', ...Object.keys(call.arguments)];
  const read = tableReader(
    call.options ?? {},
    Object.fromEntries(others.map((key) => [key, undefined])),
  );
  const title = call.options === SEARCH_OPTIONS ? 'the search options' : `the options of ${name}`;
  return (given, shape) => read(given, title, shape);
}

function readerOf(name: CallName): Reader {
  const call = describeCall(name);
  const parameters = Object.entries(call.arguments);
  const readOptions = optionReader(name);
  return (given, shape) => {
    const options = given[parameters.length];
    if (!call.options && parameters.length > 0) checkNoOptions(options, name, call.hint);
    const request = readOptions(call.options && options, shape);
    parameters.forEach(([key, field], at) => (request[key] = field.read(given[at], key, shape)));
    call.check?.(request as never, shape);
    return request;
  };
}

const READERS = new Map((Object.keys(CALLS) as CallName[]).map((name) => [name, readerOf(name)]));

/** `given` are the arguments as its method takes them. */
export function readRequest<Name extends CallName>(
  name: Name,
  given: unknown[],
  shape: Shape,
): RequestOf<Name> {
  return (READERS.get(name) as Reader)(given, shape) as RequestOf<Name>;
}

/** The same for a transport, which has the arguments and the options by name in one object. */
export function readNamedRequest<Name extends CallName>(
  name: Name,
  named: Fields,
  shape: Shape,
): RequestOf<Name> {
  const options = { ...named };
  const given = Object.keys(describeCall(name).arguments).map((key) => {
    delete options[key];
    return named[key];
  });
  return readRequest(name, [...given, options], shape);
}

const readOptionsOfSearch = optionReader('search');

/** The request of a search, without its query. */
export function readSearchOptions(options: unknown, shape: Shape): SearchRequest {
  const request = readOptionsOfSearch(options, shape) as Fields & SearchRequest;
  CALLS.search.check(request);
  return request;
}
