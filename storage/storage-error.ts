type StorageErrorCode =
  | 'ALREADY_EXISTS'
  | 'CORRUPT'
  | 'INVALID_ARGUMENT'
  | 'IO_ERROR'
  | 'LOCKED'
  | 'NOT_FOUND'
  | 'READ_ONLY'
  | 'UNAVAILABLE'
  | 'UNSUPPORTED_FORMAT';

export class StorageError extends Error {
  constructor(
    readonly code: StorageErrorCode,
    message: string,
    cause?: unknown,
  ) {
    super(message, cause === undefined ? undefined : { cause });
  }
}

export const CORRUPT_REMEDY = 'Restore a backup, or save what is left with repair().';

export function corrupt(damage: string, cause?: unknown): StorageError {
  return new StorageError('CORRUPT', `${damage}. ${CORRUPT_REMEDY}`, cause);
}

/** Gives a failure of LevelDB or of the file system its code. */
export function storageFailure(doing: string, error: unknown): StorageError {
  if (error instanceof StorageError) return error;
  const { code, message } = ((error as Error).cause ?? error) as NodeJS.ErrnoException;
  if (code === 'LEVEL_CORRUPTION') return corrupt(`${doing} found damage (${message})`, error);
  return new StorageError(
    'IO_ERROR',
    `${doing} failed (${message}). Check the disk's free space and permissions.`,
    error,
  );
}
