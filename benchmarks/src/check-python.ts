import { suitePath } from './paths.js';
import { pythonWith } from './python-environment.js';
import { runCommand } from './run-command.js';

const python = await pythonWith(['check'], 'check-venv');
for (const command of ['ruff check .', 'ruff format --check .', 'mypy benchmarks/python']) {
  await runCommand(python, ['-m', ...command.split(' ')], suitePath('..'));
}
