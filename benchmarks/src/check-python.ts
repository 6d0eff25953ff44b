import { suitePath } from './paths.js';
import { pythonWith, runCommand } from './python-environment.js';

const python = await pythonWith(['check'], 'check-venv');
for (const command of [
  'ruff check .',
  'ruff format --check .',
  'mypy benchmarks/python examples/python',
]) {
  await runCommand(python, ['-m', ...command.split(' ')], suitePath('..'));
}
