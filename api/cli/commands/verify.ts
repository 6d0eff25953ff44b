import type { Command } from 'commander';
import type { Problem } from '../../../engine/types.js';
import { repair, verify } from '../../index.js';
import { type CommonFlags, databaseCommand } from '../arguments.js';
import { EXIT, interruption } from '../process.js';
import { counted, printResult } from '../terminal.js';

const SHOWN_IDS = 20;

const describe = ({ collection, message }: Problem): string =>
  collection === null ? message : `"${collection}": ${message}`;

/** Gives whether all is well. */
async function check(path: string, flags: CommonFlags): Promise<boolean> {
  const result = await verify(path, { threads: flags.threads, memoryBudget: flags.memoryBudget });
  await printResult(
    flags,
    result,
    ...result.collections.map(({ name, rows }) => `"${name}": ${counted(rows, 'row')}, all sound`),
    ...result.memories.map(
      ({ name, rows }) => `memory "${name}": ${counted(rows, 'row')}, all sound`,
    ),
    ...result.problems.map(describe),
    result.ok
      ? 'The database is sound.'
      : 'The database is damaged. Restore a backup, or add --repair.',
  );
  return result.ok;
}

/** Gives whether every row that was known of is saved. */
async function mend(path: string, flags: CommonFlags): Promise<boolean> {
  const result = await repair(path, { threads: flags.threads, memoryBudget: flags.memoryBudget });
  const outcomes = result.collections.map(({ name, rows, lostIds, lostUnnamedRows }) => {
    const ids =
      lostIds
        .slice(0, SHOWN_IDS)
        .map((id) => JSON.stringify(id))
        .join(', ') + (lostIds.length > SHOWN_IDS ? ', …' : '');
    const lost = lostIds.length + lostUnnamedRows;
    return `"${name}": ${counted(rows, 'row')} kept, ${lost} lost${ids && `: ${ids}`}`;
  });
  const { damagedFiles, problems } = result;
  const ending = damagedFiles
    ? `Repaired. The damaged files, and a full report, are in ${damagedFiles}.`
    : 'The database is sound.';
  await printResult(flags, result, ...problems.map(describe), ...outcomes, ending);
  return (
    result.memories.every(({ isWhole }) => isWhole) &&
    result.collections.every(
      ({ lostIds, lostUnnamedRows }) => lostIds.length + lostUnnamedRows === 0,
    )
  );
}

export function addVerify(program: Command): void {
  databaseCommand(
    program,
    'verify',
    'check every file and row of a database, and perhaps repair it',
    ['./data', './data --repair'],
  )
    .option(
      '--repair',
      'save what can be saved, and list the rows that cannot; it fails if there are any',
    )
    .action(async (path: string, flags: CommonFlags & { repair?: boolean }) => {
      // Neither changes the database until its last step, which is atomic.
      interruption.addEventListener('abort', () => process.exit(EXIT.interrupted));
      if (!(await (flags.repair ? mend : check)(path, flags))) process.exitCode = EXIT.failure;
    });
}
