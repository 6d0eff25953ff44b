// Runs one of the examples in examples/python against a server with an empty database.
import { spawnSync } from 'node:child_process';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { withLocalServer } from './local-server.js';
import { projectPath, pythonForModels } from './python-environment.js';

const [script, ...parameters] = process.argv.slice(2);
const [python, folder] = [await pythonForModels(), await mkdtemp(join(tmpdir(), 'nearlist-'))];
try {
  await withLocalServer(folder, [], async (address) => {
    const command = [
      projectPath('examples', 'python', script),
      '--address',
      address,
      ...parameters,
    ];
    process.exitCode =
      spawnSync(python, command, { stdio: 'inherit', cwd: process.env.INIT_CWD }).status ?? 1;
  });
} finally {
  await rm(folder, { recursive: true });
}
