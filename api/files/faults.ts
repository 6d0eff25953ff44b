import { type ErrorCode, NearlistError } from '../../engine/errors.js';
import { parseJson } from '../json.js';
import { FILE_LIMITS } from './limits.js';

/** What is wrong with a file, and the line or row where that is known. */
export class Fault extends NearlistError {
  constructor(
    message: string,
    readonly at?: number,
    code: ErrorCode = 'INVALID_FILE',
  ) {
    super(code, message);
  }
}

/** The file can be read in more than one way, and an option has to say which. */
export class Doubt extends Fault {}

export function tooLarge(message: string, at?: number): Fault {
  return new Fault(message, at, 'LIMIT_EXCEEDED');
}

export function endlessRecord(at: number | undefined, what: string): Fault {
  return tooLarge(
    `${what} goes on for more than ${FILE_LIMITS.recordCharacters >> 20} MiB. Check the format, and that every quote and bracket is closed.`,
    at,
  );
}

export function checkExpansion(unpacked: number, packed: number): void {
  if (unpacked <= Math.max(FILE_LIMITS.freeBytes, FILE_LIMITS.expansion * packed)) return;
  throw tooLarge(
    `it unpacks to more than ${FILE_LIMITS.expansion} times its size. If it really is that large, save it without compression.`,
  );
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function jsonOrFault(text: string): unknown {
  try {
    return parseJson(text);
  } catch (error) {
    throw new Fault(`this is not JSON: ${messageOf(error)}.`);
  }
}

const SYSTEM_FAULTS: Record<string, [ErrorCode, string] | undefined> = {
  ENOENT: ['NOT_FOUND', 'there is no such file or folder. Check the path.'],
  ENOTDIR: ['NOT_FOUND', 'there is no such file or folder. Check the path.'],
  EISDIR: ['INVALID_ARGUMENT', 'it is a folder. Name a file.'],
};

/** An error of the system, or of a parser that met bytes which it cannot read, with a code. */
export function coded(error: unknown, otherwise: ErrorCode): NearlistError {
  if (error instanceof NearlistError) return error;
  const { code = '', syscall } = (error ?? {}) as NodeJS.ErrnoException;
  const damaged = otherwise === 'INVALID_FILE' && !syscall;
  const [ours, message] = SYSTEM_FAULTS[code] ?? [
    syscall ? 'IO_ERROR' : otherwise,
    damaged ? `it is damaged or cut short (${messageOf(error)}).` : `${messageOf(error)}.`,
  ];
  return new NearlistError(ours, message, { cause: error });
}
