#!/usr/bin/env node
// The `nearlist` command.
import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { NearlistError } from '../../engine/errors.js';
import { addBench } from './commands/bench.js';
import { addCluster } from './commands/cluster.js';
import { addExport } from './commands/export.js';
import { addImport } from './commands/import.js';
import { addInfo } from './commands/info.js';
import { addFacets, addList } from './commands/list.js';
import { addBackup, addDrop, addOptimize } from './commands/maintain.js';
import { addSearch } from './commands/search.js';
import { addServe } from './commands/serve.js';
import { addVerify } from './commands/verify.js';
import { EXIT, interruption } from './process.js';
import { printable } from './terminal.js';

const { version } = createRequire(import.meta.url)('../../../package.json') as { version: string };

// Read here, since a wrong option ends the parsing before it gets to this one.
const asJson = process.argv.includes('--json');

const program = new Command('nearlist')
  .description('A vector-search database: import embeddings, and find their nearest neighbours.')
  .version(version)
  .exitOverride()
  .configureOutput(asJson ? { outputError: () => undefined } : {})
  .showHelpAfterError(!asJson && 'Add --help for the options, and examples.')
  .addHelpText(
    'after',
    `
Examples:
  nearlist import ./data docs embeddings.parquet
  nearlist search ./data docs --id 17

Exit codes: 0 success, 1 failure or damage found, 2 wrong usage, 130 interrupted.`,
  );
for (const add of [
  addImport,
  addSearch,
  addList,
  addFacets,
  addExport,
  addInfo,
  addOptimize,
  addVerify,
  addBackup,
  addDrop,
  addBench,
  addServe,
  addCluster,
])
  add(program);

function printError({ code, message }: { code: string; message: string }): void {
  console.error(
    asJson ? JSON.stringify({ error: { code, message } }) : `${code}: ${printable(message)}`,
  );
}

function report(error: unknown): number {
  if (error instanceof CommanderError) {
    if (error.exitCode === 0) return EXIT.success;
    if (asJson)
      printError({ code: 'INVALID_ARGUMENT', message: error.message.replace(/^error: /, '') });
    return EXIT.usage;
  }
  printError(error instanceof NearlistError ? error : { code: 'INTERNAL', message: String(error) });
  return interruption.aborted ? EXIT.interrupted : EXIT.failure;
}

await program.parseAsync().catch((error: unknown) => (process.exitCode = report(error)));
