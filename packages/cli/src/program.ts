// Every command is registered here. A command's file imports heavy packages only when it runs, so that all start fast.
import { createRequire } from 'node:module';
import { Command } from 'commander';
import { registerChaos } from './commands/chaos.js';
import { registerInit } from './commands/init.js';
import { registerKeygen } from './commands/keygen.js';
import { registerLab } from './commands/lab.js';
import { registerReplica } from './commands/replica.js';

const { version } = createRequire(import.meta.url)('strongkv/package.json') as { version: string };

export function createProgram(): Command {
  const program = new Command('strongkv')
    .description('A replicated key-value store that gives right answers while a minority of its replicas crash or lie.')
    .version(version)
    .enablePositionalOptions()
    .exitOverride()
    // Commander's errors are printed with all others, by reportFailure.
    .configureOutput({ outputError: () => {} });

  program.commandsGroup('Running a cluster:');
  registerInit(program);
  registerReplica(program);

  program.commandsGroup('Access and proof:');
  registerKeygen(program);

  program.commandsGroup('Testing and study:');
  registerChaos(program);
  registerLab(program);

  return program.commandsGroup('Help:').helpCommand(true);
}
