// Python for the examples and the benchmarks, which install it in the cache. The package needs none.
import { existsSync } from 'node:fs';
import { mkdir, readdir, readFile, writeFile } from 'node:fs/promises';
import { basename, delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { crc32 } from 'node:zlib';
import { cachePath } from './cache-folder.js';
import { runCommand } from './run-command.js';

export const projectPath = (...parts: string[]): string =>
  join(fileURLToPath(new URL('../..', import.meta.url)), ...parts);

const STUBS = cachePath('stubs');
const MODEL_REQUIREMENTS = projectPath('examples', 'python', 'requirements.txt');

process.env.PYTHONPATH = [projectPath('examples', 'python'), STUBS].join(delimiter);
process.env.NEARLIST_CACHE = cachePath();
process.env.no_grpc_proxy = '127.0.0.1';

/** Gives the interpreter of a virtual environment, after installing files of requirements in it. */
export async function pythonIn(environment: string, files: string[]): Promise<string> {
  const folder = cachePath(environment);
  const python = join(folder, 'bin', 'python');
  if (!existsSync(join(folder, 'bin', 'pip')))
    await runCommand(process.env.PYTHON ?? 'python3', ['-m', 'venv', folder]);
  for (const file of files) {
    const stamp = join(folder, `${basename(file)}-${crc32(await readFile(file))}.installed`);
    if (existsSync(stamp)) continue;
    console.error(`Installing the Python packages in ${file}`);
    const flags = ['--quiet', '--disable-pip-version-check'];
    await runCommand(python, ['-m', 'pip', 'install', ...flags, '-r', file]);
    await writeFile(stamp, '');
  }
  return python;
}

/** An interpreter with PyTorch, Transformers and stubs of nearlist's services. */
export async function pythonForModels(more: string[] = []): Promise<string> {
  const python = await pythonIn('models-venv', [MODEL_REQUIREMENTS, ...more]);
  const protos = (await readdir(projectPath('proto', 'nearlist', 'v1'))).map(
    (name) => `nearlist/v1/${name}`,
  );
  await mkdir(STUBS, { recursive: true });
  const outputs = [`--python_out=${STUBS}`, `--grpc_python_out=${STUBS}`];
  await runCommand(python, [
    '-m',
    'grpc_tools.protoc',
    `-I${projectPath('proto')}`,
    ...outputs,
    ...protos,
  ]);
  return python;
}
