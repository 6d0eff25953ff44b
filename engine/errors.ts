import { inspect } from 'node:util';
import { StorageError } from '../storage/storage-error.js';

/** docs/reference/api.md says what each code means. */
export type ErrorCode =
  | 'ABORTED'
  | 'ALREADY_EXISTS'
  | 'CLOSED'
  | 'CORRUPT'
  | 'DEVICE_UNAVAILABLE'
  | 'DIMENSION_MISMATCH'
  | 'INTERNAL'
  | 'INVALID_ARGUMENT'
  | 'INVALID_FILE'
  | 'INVALID_VECTOR'
  | 'IO_ERROR'
  | 'LIMIT_EXCEEDED'
  | 'LOCKED'
  | 'NOT_FOUND'
  | 'PERMISSION_DENIED'
  | 'READ_ONLY'
  | 'RESOURCE_EXHAUSTED'
  | 'UNAUTHENTICATED'
  | 'UNAVAILABLE'
  | 'UNSUPPORTED'
  | 'UNSUPPORTED_FORMAT'
  | 'UNSUPPORTED_PLATFORM';

/** Every error that nearlist raises. Branch on `code`: messages may be reworded. */
export class NearlistError extends Error {
  override readonly name = 'NearlistError';
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options?.cause === undefined ? undefined : options);
    this.code = code;
  }
}

/** Carries an error of the caller's own code through the engine untouched. */
export class CallerError extends Error {}

const NATIVE_MESSAGE =
  /^(ABORTED|CLOSED|CORRUPT|IO_ERROR|LIMIT_EXCEEDED|UNSUPPORTED_PLATFORM|INTERNAL): (.*)/s;

/** The name of the segment file that a native error found damaged, if that is what it says. */
export function damagedSegmentIn(error: unknown): string | undefined {
  return /^DAMAGED_SEGMENT: (.*)/s.exec(error instanceof Error ? error.message : '')?.[1];
}

/** Whether native code needed metadata that is still being read. */
export function isUnread(error: unknown): boolean {
  return error instanceof Error && error.message.startsWith('UNREAD: ');
}

export function warn(message: string): void {
  process.emitWarning(message, 'NearlistWarning');
}

/** What the caller should see of an error from any layer. */
export function publicError(error: unknown): unknown {
  if (error instanceof NearlistError) return error;
  if (error instanceof CallerError) return error.cause;
  if (error instanceof StorageError)
    return new NearlistError(error.code, error.message, { cause: error.cause });
  const message = error instanceof Error ? error.message : show(error);
  const [, code = 'INTERNAL', rest = message] = NATIVE_MESSAGE.exec(message) ?? [];
  return new NearlistError(code as ErrorCode, rest, { cause: error });
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) {
    throw new NearlistError('ABORTED', 'the call was aborted by its signal.', {
      cause: signal.reason,
    });
  }
}

/** A caller's value, short enough for a message. */
export function show(value: unknown): string {
  if (typeof value === 'string')
    return JSON.stringify(value.length > 60 ? `${value.slice(0, 60)}…` : value);
  const options = {
    depth: 0,
    maxArrayLength: 3,
    maxStringLength: 30,
    breakLength: Infinity,
    customInspect: false,
  };
  return inspect(value, options).slice(0, 100);
}

export function invalid(message: string): NearlistError {
  return new NearlistError('INVALID_ARGUMENT', message);
}

/** For an argument of the wrong kind. A `remedy` begins with a space. */
export function mustBe(name: string, expected: string, value: unknown, remedy = ''): NearlistError {
  return invalid(`${name} must be ${expected}, not ${show(value)}.${remedy}`);
}

export function mismatch(message: string): NearlistError {
  return new NearlistError('DIMENSION_MISMATCH', message);
}

export function overLimit(message: string): NearlistError {
  return new NearlistError('LIMIT_EXCEEDED', message);
}

export function needsVectors(what: string, remedy: string): NearlistError {
  return invalid(
    `${what} needs the vectors, and with storeVectors: false only their codes are kept. ${remedy}`,
  );
}

export function unsupported(message: string): NearlistError {
  return new NearlistError('UNSUPPORTED', message);
}

/** `found` says what has the name. With `ifNotExists`, that differs from what was asked for. */
export function alreadyExists(found: string, ifNotExists: boolean): NearlistError {
  const remedy = ifNotExists
    ? 'Ask for that, or choose another name'
    : 'Choose another name, or pass ifNotExists: true';
  return new NearlistError('ALREADY_EXISTS', `${found}. ${remedy}.`);
}

export function missingCollection(name: string): NearlistError {
  return new NearlistError(
    'NOT_FOUND',
    `there is no collection named ${show(name)}. See listCollections() for those that there are.`,
  );
}

export function missingRow(id: unknown): NearlistError {
  return new NearlistError(
    'NOT_FOUND',
    `no row has the id ${show(id)}. Note that 1 and "1" are different ids.`,
  );
}
