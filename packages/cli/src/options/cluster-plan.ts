// The options that describe a new cluster, for every command that makes one.

import type { ClusterPlan } from '@strongkv/replica';
import { type Cluster, DEFAULT_SETTINGS, isLoopback, LIMITS, parseAddress } from '@strongkv/wire';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { plural } from '../output/print.js';
import { UsageError } from '../process/failure.js';
import { DEFAULT_PORT, memberAddress, milliseconds, wholeNumber } from './parsers.js';

const MAX_PORT = 65_535;
const SIZE_UNITS = ['', 'k', 'm', 'g', 't'];

export interface PlanFlags {
  readonly replicas?: number;
  readonly faults?: number;
  readonly basePort?: number;
  readonly hosts?: readonly string[];
  readonly deltaMs?: number;
  /** False if --no-early-stop was given. */
  readonly earlyStop: boolean;
  readonly tls?: boolean;
  readonly quota?: number;
  readonly checkpointAfter?: number;
}

export function addPlanOptions(command: Command, replicasHelp: string): Command {
  const { deltaMs, quotaBytes, checkpointBytes } = DEFAULT_SETTINGS;
  return command
    .option('--replicas <n>', replicasHelp, wholeNumber(1, LIMITS.members))
    .option('--faults <t>', 'how many of them may crash or lie (default: (n-1)/2, rounded down)', wholeNumber(0))
    .option(
      '--base-port <port>',
      `replica i listens on loopback at this port + i (default: ${DEFAULT_PORT})`,
      wholeNumber(1, MAX_PORT),
    )
    .option(
      '--delta-ms <ms>',
      `the longest that a message between good replicas takes (default: ${deltaMs})`,
      milliseconds(1, 10_000),
    )
    .option('--no-early-stop', 'wait out all t+1 phases for every block')
    .option('--tls', 'encrypt every link; it needs no certificates')
    .option('--quota <size>', `the most that the store holds (default: ${quotaBytes / 1024 ** 3}GiB)`, size)
    .option(
      '--checkpoint-after <size>',
      `the least that the log grows between snapshots (default: ${checkpointBytes / 1024 ** 2}MiB)`,
      size,
    );
}

export function hostsOption(): Option {
  return new Option(
    '--hosts <addresses>',
    `each replica's HOST:PORT, separated by commas (default port: ${DEFAULT_PORT})`,
  )
    .argParser(addresses)
    .conflicts('basePort');
}

export function planOf(flags: PlanFlags): ClusterPlan {
  const { hosts, faults, deltaMs, earlyStop, tls, quota, checkpointAfter } = flags;
  const replicas = flags.replicas ?? hosts?.length;
  if (replicas === undefined) throw new UsageError('say how many replicas to make: give --replicas or --hosts');
  if (hosts && hosts.length !== replicas) {
    throw new UsageError(`--replicas is ${replicas}, but --hosts names ${hosts.length}: give one address for each`);
  }
  if (faults !== undefined) checkFaults(replicas, faults);
  const addresses = hosts ?? loopbackAddresses(flags.basePort ?? DEFAULT_PORT, replicas);
  return { addresses, faults, deltaMs, earlyStop, tls, quotaBytes: quota, checkpointBytes: checkpointAfter };
}

/** What to tell whoever makes a cluster whose replicas will refuse to start as they are. */
export function plaintextNote({ tls, members }: Cluster): string[] {
  if (tls || members.every(({ address }) => isLoopback(parseAddress(address)?.host ?? ''))) return [];
  return ['Its links are not encrypted, so each replica needs --allow-plaintext. To avoid that, make it with --tls.'];
}

export function checkFaults(replicas: number, faults: number): void {
  if (replicas < 2 * faults + 1) {
    const needed = `${plural(2 * faults + 1, 'replica')} (n >= 2t+1)`;
    throw new UsageError(`--faults ${faults} needs at least ${needed}, not ${replicas}: add replicas, or lower it`);
  }
}

function loopbackAddresses(basePort: number, replicas: number): string[] {
  if (basePort + replicas - 1 > MAX_PORT) {
    throw new UsageError(`--base-port ${basePort} leaves no room for ${replicas} ports: choose a lower one`);
  }
  return Array.from({ length: replicas }, (_, index) => `127.0.0.1:${basePort + index}`);
}

function addresses(text: string): string[] {
  const list = text
    .trim()
    .replace(/,$/, '')
    .trim()
    .split(/\s*,\s*|\s+/)
    .map(memberAddress);
  for (const [index, each] of list.entries()) {
    if (list.indexOf(each) < index) throw new InvalidArgumentError(`${each} is there twice: give each its own.`);
  }
  return list;
}

/** 8GB is in powers of 1,000. 8GiB, 8Gi and 8G are in powers of 1,024. */
export function size(text: string): number {
  const [, amount, unit = '', ending] =
    /^(\d+(?:\.\d+)?) ?(?:([kmgt])(ib|i|b)?|b)?$/.exec(text.trim().toLowerCase()) ?? [];
  const bytes = Math.round(Number(amount) * (ending === 'b' ? 1000 : 1024) ** SIZE_UNITS.indexOf(unit));
  if (bytes >= 1024 && bytes <= 2 ** 50) return bytes;
  throw new InvalidArgumentError('Give a size from 1KiB to 1024TiB, such as 512MiB or 8GiB.');
}
