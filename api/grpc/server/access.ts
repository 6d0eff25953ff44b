// Who may make a call.
import { createHash, timingSafeEqual } from 'node:crypto';
import type { Metadata } from '@grpc/grpc-js';
import { NearlistError } from '../../../engine/errors.js';

export interface Tokens {
  readWrite: string[];
  readOnly: string[];
}

/** Digests are all of one length, so comparing them tells nothing of a token's. */
const digest = (token: string): Buffer => createHash('sha256').update(token).digest();

export class Access {
  readonly #readWrite: Buffer[];
  readonly #readOnly: Buffer[];

  constructor({ readWrite, readOnly }: Tokens) {
    [this.#readWrite, this.#readOnly] = [readWrite.map(digest), readOnly.map(digest)];
  }

  get isOpen(): boolean {
    return this.#readWrite.length + this.#readOnly.length === 0;
  }

  check(headers: Metadata, writes: boolean): void {
    if (this.isOpen) return;
    const token = /^Bearer +(.*)$/i.exec(String(headers.get('authorization')[0]))?.[1];
    if (token === undefined)
      throw new NearlistError(
        'UNAUTHENTICATED',
        'this server needs a token. Send "authorization: Bearer <token>".',
      );
    const given = digest(token);
    const [mayWrite, mayRead] = [this.#readWrite, this.#readOnly].map(
      (known) => known.filter((each) => timingSafeEqual(each, given)).length > 0,
    );
    if (!mayWrite && !mayRead)
      throw new NearlistError('UNAUTHENTICATED', "the token is not one of this server's.");
    if (!mayWrite && writes)
      throw new NearlistError(
        'PERMISSION_DENIED',
        'the token is read-only. Use the read-write one.',
      );
  }
}
