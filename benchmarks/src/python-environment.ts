import { pythonIn } from '../../dist/examples/python-environment.js';
import { runCommand } from '../../dist/examples/run-command.js';
import { suitePath } from './paths.js';

export { pythonForModels } from '../../dist/examples/python-environment.js';
export { runCommand };

export const requirementFile = (name: string): string =>
  suitePath('python', 'requirements', `${name}.txt`);

/** Each peer has its own file of requirements, so that one failure spares the rest. */
export function pythonWith(requirements: string[], environment = 'venv'): Promise<string> {
  return pythonIn(environment, requirements.map(requirementFile));
}

export async function runPython(
  script: string,
  args: string[],
  needs: string[] = [],
): Promise<void> {
  await runCommand(await pythonWith(['base', ...needs]), [suitePath('python', script), ...args]);
}
