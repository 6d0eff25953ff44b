// Installs and builds whatever is missing or out of date. It uses nothing but Node itself, because
// it runs before the dependencies are there.
import { spawnSync } from 'node:child_process';
import {
  chmodSync,
  copyFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  renameSync,
  statSync,
} from 'node:fs';
import { join } from 'node:path';

const root = join(import.meta.dirname, '..');
const binding = join(root, 'rust-kernels', 'binding');
const addon = `nearlist.${process.platform}-${process.arch}.node`;
const installedAddon = join(root, 'dist', 'rust-kernels', addon);

/**
 * @param {string} command
 * @param {string[]} parameters
 * @returns {void}
 */
function run(command, parameters) {
  const shell = process.platform === 'win32' && command !== process.execPath;
  // Standard output is left to the program that is being built for.
  const { status } = spawnSync(command, parameters, { cwd: root, stdio: ['ignore', 2, 2], shell });
  if (status !== 0) {
    console.error(`${command} ${parameters.join(' ')} failed.`);
    process.exit(status ?? 1);
  }
}

/**
 * When a file, or anything in a folder, last changed.
 * @param {string} path
 * @returns {number}
 */
function changedAt(path) {
  const status = statSync(path, { throwIfNoEntry: false });
  if (!status?.isDirectory()) return status?.mtimeMs ?? 0;
  const sources = readdirSync(path).filter((name) =>
    /^(?!target$)[^.]+(\.(rs|toml|lock|ptx))?$/.test(name),
  );
  return Math.max(0, ...sources.map((name) => changedAt(join(path, name))));
}

const installedAt = changedAt(join(root, 'node_modules', '.package-lock.json'));
if (installedAt < changedAt(join(root, 'package-lock.json'))) {
  run('npm', ['install', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund']);
}

const hasTypes = existsSync(join(binding, 'index.d.ts'));
if (!hasTypes || changedAt(installedAddon) < changedAt(join(root, 'rust-kernels'))) {
  if (spawnSync('cargo', ['--version']).status !== 0) {
    console.error('Building nearlist needs Rust 1.90 or later, and cargo is not on the PATH.');
    process.exit(1);
  }
  const manifest = join(binding, 'Cargo.toml');
  const napi = join(root, 'node_modules', '@napi-rs', 'cli', 'dist', 'cli.js');
  run(process.execPath, [
    napi,
    'build',
    '--release',
    '--manifest-path',
    manifest,
    '--output-dir',
    binding,
  ]);
  // A rename, because overwriting the file would crash any process that has it loaded.
  mkdirSync(join(installedAddon, '..'), { recursive: true });
  copyFileSync(join(binding, 'nearlist.node'), `${installedAddon}.new`);
  renameSync(`${installedAddon}.new`, installedAddon);
}

const protos = join('nearlist', 'v1');
const isStale = (/** @type {string} */ name) =>
  changedAt(join(root, 'api', 'grpc', 'generated', protos, name.replace(/proto$/, 'ts'))) <
  changedAt(join(root, 'proto', protos, name));
if (readdirSync(join(root, 'proto', protos)).some(isStale)) {
  run(process.execPath, [join(root, 'node_modules', '@bufbuild', 'buf', 'bin', 'buf'), 'generate']);
}

run(process.execPath, [join(root, 'node_modules', 'typescript', 'bin', 'tsc')]);
chmodSync(join(root, 'dist', 'api', 'cli', 'main.js'), 0o755);
