import { readSync } from 'node:fs';
import type { ReplicaOptions, RunningReplica } from '@strongkv/replica';
import type { Address } from '@strongkv/wire';
import { type Command, Option } from 'commander';
import { address, examples } from '../../options/parsers.js';
import { UsageError } from '../../process/failure.js';
import { aborted, stopSignal } from '../../process/signals.js';
import { tuneV8ForServer } from '../../process/tune-v8.js';

const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'];

export interface ReplicaFlags {
  readonly data: string;
  readonly listen?: Address;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly allowPlaintext?: boolean;
  readonly logLevel: string;
  readonly supervised?: boolean;
}

export function registerReplica(program: Command): void {
  addReplicaOptions(program.command('replica'))
    .description('run one replica until SIGTERM or Ctrl-C; it logs JSON lines to standard output')
    .summary('run one replica')
    .addHelpText(
      'after',
      examples(
        'strongkv replica --data c/replica-0',
        'strongkv replica --data /var/lib/strongkv --listen 0.0.0.0:7400',
      ),
    )
    .action((flags: ReplicaFlags) =>
      runReplica(flags, async (options) => (await import('@strongkv/replica')).startReplica(options)),
    );
}

export function addReplicaOptions(command: Command): Command {
  return command
    .requiredOption('--data <dir>', 'its data directory, as made by "strongkv init"')
    .option('--listen <host:port>', 'where to listen (default: its address in the cluster file)', address)
    .option('--tls-cert <file>', 'your own certificate and its issuers, in PEM (default: a self-signed one)')
    .option('--tls-key <file>', 'its private key, in PEM')
    .option('--allow-plaintext', 'listen beyond loopback although the cluster does not use TLS')
    .addOption(logLevelOption())
    .addOption(new Option('--supervised', 'tell the parent process when it listens, and stop with it').hideHelp());
}

export function logLevelOption(): Option {
  return new Option('--log-level <level>', 'the least that is logged').choices(LOG_LEVELS).default('info');
}

export async function runReplica(
  { data, listen, tlsCert, tlsKey, allowPlaintext, logLevel, supervised }: ReplicaFlags,
  start: (options: ReplicaOptions) => Promise<RunningReplica>,
): Promise<void> {
  if ((tlsCert === undefined) !== (tlsKey === undefined)) {
    throw new UsageError('--tls-cert and --tls-key go together: give both, even if they name one file');
  }
  const certificate =
    tlsCert === undefined || tlsKey === undefined ? undefined : { certFile: tlsCert, keyFile: tlsKey };
  const reasonsToStop = [aborted(stopSignal()), ...(supervised ? [parentGone()] : [])];
  const replica = await start({ dataDir: data, listen, certificate, allowPlaintext, logLevel });
  tuneV8ForServer();
  // A parent that has gone in the meantime is no error.
  if (supervised) process.on('message', blockUntilResumed).send?.('listening', () => {});
  await Promise.race([...reasonsToStop, replica.stopped]);
  await replica.stop();
  const failure = await replica.stopped;
  if (failure) throw failure;
}

/** The system closes the channel however the parent ends, even by SIGKILL. */
function parentGone(): Promise<void> {
  return new Promise((resolve) => {
    if (!process.connected) resolve();
    process.once('disconnect', resolve);
    process.channel?.unref();
  });
}

/**
 * The parent's one message is "pause". This blocks until it writes a byte, or has gone. SIGSTOP would leave the
 * process stopped for ever if the parent were killed.
 */
function blockUntilResumed(): void {
  readSync(0, new Uint8Array(1));
}
