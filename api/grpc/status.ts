// Carries nearlist's errors as gRPC statuses.
import { Metadata, type ServiceError, status, type StatusObject } from '@grpc/grpc-js';
import { type ErrorCode, NearlistError } from '../../engine/errors.js';

const CODE_TRAILER = 'nearlist-code';
/** Clients limit the size of trailers. */
const MESSAGE_CHARACTERS = 800;

const STATUSES: Record<ErrorCode, status> = {
  ABORTED: status.CANCELLED,
  ALREADY_EXISTS: status.ALREADY_EXISTS,
  CLOSED: status.FAILED_PRECONDITION,
  CORRUPT: status.DATA_LOSS,
  DEVICE_UNAVAILABLE: status.FAILED_PRECONDITION,
  DIMENSION_MISMATCH: status.INVALID_ARGUMENT,
  INTERNAL: status.INTERNAL,
  INVALID_ARGUMENT: status.INVALID_ARGUMENT,
  INVALID_FILE: status.INVALID_ARGUMENT,
  INVALID_VECTOR: status.INVALID_ARGUMENT,
  IO_ERROR: status.INTERNAL,
  LIMIT_EXCEEDED: status.OUT_OF_RANGE,
  LOCKED: status.FAILED_PRECONDITION,
  NOT_FOUND: status.NOT_FOUND,
  PERMISSION_DENIED: status.PERMISSION_DENIED,
  READ_ONLY: status.FAILED_PRECONDITION,
  RESOURCE_EXHAUSTED: status.RESOURCE_EXHAUSTED,
  UNAUTHENTICATED: status.UNAUTHENTICATED,
  UNAVAILABLE: status.UNAVAILABLE,
  UNSUPPORTED: status.UNIMPLEMENTED,
  UNSUPPORTED_FORMAT: status.FAILED_PRECONDITION,
  UNSUPPORTED_PLATFORM: status.FAILED_PRECONDITION,
};

export function toStatus({ code, message }: NearlistError): StatusObject {
  const metadata = new Metadata();
  metadata.set(CODE_TRAILER, code);
  return {
    code: STATUSES[code],
    details: message.slice(0, MESSAGE_CHARACTERS).toWellFormed(),
    metadata,
  };
}

/** For the statuses that gRPC itself makes. Any other means that the call did not get through. */
const CODES: Partial<Record<status, ErrorCode>> = {
  [status.RESOURCE_EXHAUSTED]: 'RESOURCE_EXHAUSTED',
  [status.UNAUTHENTICATED]: 'UNAUTHENTICATED',
  [status.PERMISSION_DENIED]: 'PERMISSION_DENIED',
};

export function fromStatus(error: ServiceError, address: string): NearlistError {
  const [own] = error.metadata?.get(CODE_TRAILER) ?? [];
  if (own) return new NearlistError(own as ErrorCode, error.details, { cause: error });
  const code = CODES[error.code] ?? 'UNAVAILABLE';
  const remedy =
    code === 'UNAVAILABLE'
      ? ' Check that "nearlist serve" runs there, and that both ends use TLS or neither does.'
      : '';
  return new NearlistError(
    code,
    `the call to ${address} failed: ${error.details.replace(/\.?\s*Resolution note: *$/, '').trim()}.${remedy}`,
    {
      cause: error,
    },
  );
}
