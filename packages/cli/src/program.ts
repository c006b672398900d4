// Every command is registered here. A command's file imports heavy packages only when it runs, so that all start fast.

import { Command } from 'commander';
import { registerBench } from './commands/bench/bench.js';
import { registerChaos } from './commands/chaos/chaos.js';
import { registerCheck } from './commands/cluster/check.js';
import { registerInit } from './commands/cluster/init.js';
import { registerStatus } from './commands/cluster/status.js';
import { registerElect } from './commands/coordination/elect.js';
import { registerLease } from './commands/coordination/lease.js';
import { registerLock } from './commands/coordination/lock.js';
import { registerBackup } from './commands/data/backup.js';
import { registerExport } from './commands/data/export.js';
import { registerImport } from './commands/data/import.js';
import { registerRestore } from './commands/data/restore.js';
import { registerDev } from './commands/dev/dev.js';
import { registerCompact } from './commands/kv/compact.js';
import { registerDel } from './commands/kv/del.js';
import { registerGet } from './commands/kv/get.js';
import { registerList } from './commands/kv/list.js';
import { registerPut } from './commands/kv/put.js';
import { registerTxn } from './commands/kv/txn.js';
import { registerWatch } from './commands/kv/watch.js';
import { registerLab } from './commands/lab/lab.js';
import { registerMember } from './commands/member/member.js';
import { registerAccess } from './commands/security/access.js';
import { registerEvidence } from './commands/security/evidence.js';
import { registerGatewayUser } from './commands/security/gateway-user.js';
import { registerKeygen } from './commands/security/keygen.js';
import { registerVerify } from './commands/security/verify.js';
import { registerWhoami } from './commands/security/whoami.js';
import { registerConsole } from './commands/servers/console.js';
import { registerGateway } from './commands/servers/gateway.js';
import { registerReplica } from './commands/servers/replica.js';
import { VERSION } from './installation.js';
import { moveLeadingOptions } from './options/leading-options.js';
import { print } from './output/print.js';
import { reportFailure } from './process/failure.js';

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
  registerWhoami(program);
  registerAccess(program);
  registerGatewayUser(program);
  registerVerify(program);
  registerEvidence(program);

  program.commandsGroup('Testing and study:');
  registerBench(program);
  registerChaos(program);
  registerLab(program);

  program.commandsGroup('Help:');
  program
    .command('version')
    .description('print the version')
    .action(() => print({}, undefined, VERSION));
  return program.helpCommand(true);
}

function ignore(): void {}

/** Runs one command line, and gives the exit status: 0 done, 1 failed, 2 wrong usage. */
export async function main(argv: readonly string[]): Promise<number> {
  // A failed write reaches the writer through its callback. Without a listener it would also crash the process.
  for (const stream of [process.stdout, process.stderr]) stream.off('error', ignore).on('error', ignore);
  try {
    const program = createProgram();
    await program.parseAsync(moveLeadingOptions(program, argv), { from: 'user' });
    return 0;
  } catch (error) {
    return reportFailure(error);
  }
}
