// Every command is registered here. A command's file imports heavy packages only when it runs, so that all start fast.

import { Command } from 'commander';
import { registerAccess } from './commands/access.js';
import { registerBackup } from './commands/backup.js';
import { registerBench } from './commands/bench.js';
import { registerChaos } from './commands/chaos.js';
import { registerCheck } from './commands/check.js';
import { registerCompact } from './commands/compact.js';
import { registerConsole } from './commands/console.js';
import { registerDel } from './commands/del.js';
import { registerDev } from './commands/dev.js';
import { registerElect } from './commands/elect.js';
import { registerEvidence } from './commands/evidence.js';
import { registerExport } from './commands/export.js';
import { registerGateway } from './commands/gateway.js';
import { registerGet } from './commands/get.js';
import { registerImport } from './commands/import.js';
import { registerInit } from './commands/init.js';
import { registerKeygen } from './commands/keygen.js';
import { registerLab } from './commands/lab.js';
import { registerLease } from './commands/lease.js';
import { registerList } from './commands/list.js';
import { registerLock } from './commands/lock.js';
import { registerMember } from './commands/member.js';
import { registerPut } from './commands/put.js';
import { registerReplica } from './commands/replica.js';
import { registerRestore } from './commands/restore.js';
import { registerStatus } from './commands/status.js';
import { registerTxn } from './commands/txn.js';
import { registerVerify } from './commands/verify.js';
import { registerWatch } from './commands/watch.js';
import { VERSION } from './installation.js';

export function createProgram(): Command {
  const program = new Command('strongkv')
    .description('A replicated key-value store that gives right answers while a minority of its replicas crash or lie.')
    .version(VERSION)
    .enablePositionalOptions()
    .exitOverride()
    // Commander's errors are printed with all others, by reportFailure.
    .configureOutput({ outputError: () => {} });

  program.commandsGroup('Running a cluster:');
  registerDev(program);
  registerInit(program);
  registerReplica(program);
  registerStatus(program);
  registerConsole(program);
  registerMember(program);
  registerCheck(program);
  registerBackup(program);
  registerRestore(program);
  registerGateway(program);

  program.commandsGroup('Keys and values:');
  registerPut(program);
  registerGet(program);
  registerDel(program);
  registerList(program);
  registerTxn(program);
  registerLease(program);
  registerCompact(program);
  registerExport(program);
  registerImport(program);

  program.commandsGroup('Coordination:');
  registerWatch(program);
  registerLock(program);
  registerElect(program);

  program.commandsGroup('Access and proof:');
  registerKeygen(program);
  registerAccess(program);
  registerVerify(program);
  registerEvidence(program);

  program.commandsGroup('Testing and study:');
  registerBench(program);
  registerChaos(program);
  registerLab(program);

  return program.commandsGroup('Help:').helpCommand(true);
}
