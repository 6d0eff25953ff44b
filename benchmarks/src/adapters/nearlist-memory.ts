import type { Stats } from 'nearlist';

/** The release maps no files, and its `stats()` has no `segments`. */
type StatsOfAnyBuild = Pick<Stats, 'memoryBytes'> & { segments?: { indexBytes: number } };

/** The mapped bytes that every search reads. They take memory, though `RssAnon` leaves them out. */
export function mappedIndexBytes(stats: StatsOfAnyBuild): number {
  return stats.segments?.indexBytes ?? 0;
}
