import { createReadStream } from 'node:fs';
import { mkdtemp, readdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Database } from '../../../../engine/types.js';
import { overloaded } from '../admission.js';
import type { Handlers } from '../handler.js';

const CHUNK_BYTES = 1 << 20;
/** Each takes a copy's room on the server's disk. */
const beingCopied = new WeakSet<Database>();

export const backupCalls: Handlers<'backup'> = {
  async *backup(_, { database, ticket }) {
    if (beingCopied.has(database)) throw overloaded('another backup in progress');
    beingCopied.add(database);
    let folder: string | undefined;
    try {
      await database.backup((folder = await mkdtemp(join(tmpdir(), 'nearlist-backup-'))), {
        signal: ticket.signal,
      });
      const level = (await readdir(join(folder, 'level'))).map((name) => `level/${name}`);
      for (const file of [...level, 'nearlist.mark', 'nearlist.json']) {
        yield { file, data: new Uint8Array() };
        for await (const data of createReadStream(join(folder, file), {
          highWaterMark: CHUNK_BYTES,
        }))
          yield { file, data: data as Buffer };
      }
    } finally {
      beingCopied.delete(database);
      if (folder) await rm(folder, { recursive: true, force: true });
    }
  },
};
