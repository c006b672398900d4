// The names that programs and scripts may rely on, one a line.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Command } from 'commander';
import { createProgram } from '../../packages/cli/src/program.js';
import { ERROR_CODES } from '../../packages/wire/src/errors.js';
import { ROOT } from './processes.js';

function commandNames(command: Command, path: string): string[] {
  const options = command.createHelp().visibleOptions(command);
  const flags = options.flatMap(({ short, long }) => (long === '--help' ? [] : [short ?? [], long ?? []].flat()));
  return [
    path,
    ...flags.map((flag) => `${path} ${flag}`),
    ...command.commands.flatMap((inner) =>
      [inner.name(), ...inner.aliases()].flatMap((name) => commandNames(inner, `${path} ${name}`)),
    ),
  ];
}

/** Read from the source, since types leave no trace at run time. */
function exportsOf(file: string): string[] {
  const source = readFileSync(file, 'utf8');
  const captured = (pattern: RegExp) => [...source.matchAll(pattern)].map(([, text = '']) => text);
  return [
    ...captured(/^export (?:async )?(?:class|const|function|interface|type) (\w+)/gm),
    ...captured(/^export (?:type )?\{([^}]*)\}/gm).flatMap((list) => list.match(/\w+(?=\s*(,|$))/g) ?? []),
    ...captured(/^export (?:type )?\* from '(.*)\.js'/gm).flatMap((path) =>
      exportsOf(join(dirname(file), `${path}.ts`)),
    ),
  ];
}

/** monitoring.test.ts shows that these are the ones that a replica serves. */
const metricNames = () =>
  readFileSync(join(ROOT, 'docs/monitoring.md'), 'utf8').match(/(?<=`)strongkv_\w+(?=`)/g) ?? [];

export function publicNames(): string[] {
  const names = [
    ...commandNames(createProgram(), 'strongkv'),
    ...exportsOf(join(ROOT, 'packages/client/src/public.ts')).map((name) => `import strongkv ${name}`),
    ...exportsOf(join(ROOT, 'packages/agreement/src/public.ts')).map((name) => `import strongkv/agreement ${name}`),
    ...metricNames().map((name) => `metric ${name}`),
    ...ERROR_CODES.map((code) => `error ${code}`),
  ];
  return [...new Set(names)].sort();
}
