// The form of the functions that answer calls.
import type { Collection, Database } from '../../../engine/types.js';
import type { MessageOf } from '../service.js';
import type { Ticket } from './admission.js';
import type { METHODS, MethodName } from './services.js';

/** All that a call on one collection needs of a database. */
export interface CollectionSource {
  collection(name: string): Promise<Collection>;
}

export interface Context<Source = Database> {
  database: Source;
  /** Told how many single searches have been joined into one batch. */
  onJoined?: (searches: number) => void;
  ticket: Ticket;
  /** Fires when the server begins to stop. */
  draining: AbortSignal;
}

/** A message of a stream, and a function that gives its bytes back once they have been dealt with. */
export type Held<Request> = [request: Request, release: () => void];

type RequestOf<Name extends MethodName> = MessageOf<(typeof METHODS)[Name]['requestType']>;
type ResponseOf<Name extends MethodName> = MessageOf<(typeof METHODS)[Name]['responseType']>;

type Handler<Name extends MethodName, Source> = (
  request: (typeof METHODS)[Name]['requestStream'] extends true
    ? AsyncIterable<Held<RequestOf<Name>>>
    : RequestOf<Name>,
  context: Context<Source>,
) => (typeof METHODS)[Name]['responseStream'] extends true
  ? AsyncIterable<ResponseOf<Name>>
  : Promise<ResponseOf<Name>>;

export type Handlers<Names extends MethodName = MethodName, Source = Database> = {
  [Name in Names]: Handler<Name, Source>;
};

/** The handlers of all the calls of a generated service. */
export type HandlersOf<Service extends { methods: object }> = Handlers<
  keyof Service['methods'] & MethodName
>;
