// Takes a replica's snapshots, and trims its log.
import { messageOf } from '../../files/faults.js';
import { pause } from '../persistence.js';
import type { Replica } from './replica.js';

const REVIEW_MILLISECONDS = 1000;
/** An idle replica is reviewed once in this many times. */
const IDLE_REVIEWS = 10;
const RETRY_MILLISECONDS = 5000;
/** The log may grow to this share of the shard, so that a byte written is copied only a few times. */
const SHARE_OF_SHARD = 0.5;

export interface SnapshotPolicy {
  /** The least growth of the log between snapshots. */
  bytes: number;
  /** The shard's first holder has 0. Each later one steps in only when the log has grown by as much again. */
  rank: () => number;
}

async function review(replica: Replica, policy: SnapshotPolicy): Promise<void> {
  const { copy, log, snapshots, signal } = replica;
  if (!copy || !replica.status.hasCaughtUp) return;
  await replica.checkLog();
  const [{ bytes }, turn] = [await log.extent(), 1 + policy.rank()];
  if (bytes < turn * policy.bytes) return;
  const [manifest, { diskBytes }] = [await snapshots.manifest(), await copy.collection.stats()];
  const previous = manifest.snapshots.at(0);
  if (bytes - manifest.logBytes < turn * Math.max(policy.bytes, SHARE_OF_SHARD * diskBytes)) return;
  // Read before the records are, so that they hold at least this much.
  const { position } = copy;
  if (position.applied <= (previous?.position.applied ?? 0)) return;

  const latest = await snapshots.upload(position, copy.records(), signal);
  // What is left of the log once it is trimmed is what has been added since the last snapshot.
  const logBytes = bytes - manifest.logBytes;
  await snapshots.publish({
    snapshots: previous ? [latest, previous] : [latest],
    logBytes,
    revision: manifest.revision,
  });
  await log.trim(previous?.position.settled ?? 0);
  replica.logger.info({ position: position.applied, pieces: latest.pieces }, 'stored a snapshot');
}

/** Resolves when the replica has been stopped. */
export async function keepSnapshots(replica: Replica, policy: SnapshotPolicy): Promise<void> {
  const { signal } = replica;
  let [reviewed, skipped] = [0, 0];
  while (await pause(REVIEW_MILLISECONDS, signal).then(() => !signal.aborted)) {
    const { position } = replica.status;
    if (position === reviewed && ++skipped < IDLE_REVIEWS) continue;
    [reviewed, skipped] = [position, 0];
    try {
      await review(replica, policy);
    } catch (error) {
      if (signal.aborted) return;
      replica.logger.warn({ error: messageOf(error) }, 'the log cannot be trimmed for now');
      replica.reportDamage(error);
      await pause(RETRY_MILLISECONDS, signal);
    }
  }
}
