import { type Address, isLoopback, parseAddress } from '@strongkv/wire';
import { type Command, InvalidArgumentError } from 'commander';
import { type ClientFlags, clientCommand, clusterFileOf, keyFileOf } from '../../options/connection.js';
import { examples } from '../../options/parsers.js';
import { print } from '../../output/print.js';
import { aborted, stopSignal } from '../../process/signals.js';

interface ConsoleFlags extends ClientFlags {
  readonly listen?: Address;
}

export function registerConsole(program: Command): void {
  clientCommand(program, 'console')
    .description('serve a live page of the replicas, blocks and keys until Ctrl-C; it acts with your key')
    .summary('watch the cluster in a browser')
    .option('--listen <host:port>', 'a loopback address (default: a free port of 127.0.0.1)', consoleAddress)
    .addHelpText('after', examples('strongkv console', 'strongkv console --listen 127.0.0.1:7380 --key reader.key'))
    .action(serveConsole);
}

/** Port 0 stands for any that is free. */
export function consoleAddress(text: string): Address {
  const parsed = parseAddress(text.replace(/:0$/, ':1'));
  if (parsed && isLoopback(parsed.host)) return text.endsWith(':0') ? { ...parsed, port: 0 } : parsed;
  throw new InvalidArgumentError('Give a loopback HOST:PORT, such as 127.0.0.1:7380; from afar, use an SSH tunnel.');
}

async function serveConsole(flags: ConsoleFlags): Promise<void> {
  const signal = stopSignal();
  const files = { clusterFile: await clusterFileOf(flags), keyFile: await keyFileOf(flags) };
  const { startConsole } = await import('@strongkv/console');
  const running = await startConsole({ ...files, listen: flags.listen, timeoutMs: flags.timeout });
  try {
    await print(flags, { url: running.url }, `The console is at ${running.url}`, 'Ctrl-C stops it.');
    await aborted(signal);
  } finally {
    await running.stop();
  }
}
