// What client commands share: finding the cluster and the key, connecting, and keeping a receipt.
import { statSync } from 'node:fs';
import type { CallOptions, Receipt, StoreClient } from '@strongkv/client';
import { StrongKvError } from '@strongkv/wire';
import { type Command, Option } from 'commander';
import { writeAtomically } from '../files/atomic-write.js';
import { remark } from '../output/print.js';
import { UsageError } from '../process/failure.js';
import { duration } from './parsers.js';

export const DEV_DIR = '.strongkv';
const CHECKPOINT_WAIT_MINUTES = 15;
const ONE_PAGE = 'a receipt holds one page, and this range has more: narrow it, or give --limit';

export interface ClusterFlags {
  readonly cluster?: string;
  readonly json?: boolean;
}

export interface ClientFlags extends ClusterFlags {
  readonly key?: string;
  readonly timeout?: number;
}

export interface CallFlags extends ClientFlags {
  readonly receipt?: string;
}

export interface CheckpointFlags extends ClientFlags {
  readonly wait: number;
}

/** A subcommand that needs only the cluster file. */
export function offlineCommand(parent: Command, name: string): Command {
  return parent
    .command(name)
    .optionsGroup('Options:')
    .option('--json', 'print JSON')
    .optionsGroup('Cluster:')
    .option('--cluster <file>', "the cluster file (default: $STRONGKV_CLUSTER, else the dev cluster's)")
    .optionsGroup('Options:');
}

/** A subcommand that talks to a cluster. */
export function clientCommand(parent: Command, name: string): Command {
  return offlineCommand(parent, name)
    .optionsGroup('Cluster:')
    .option('--key <file>', "the key to sign with (default: $STRONGKV_KEY, else the dev cluster's)")
    .option(
      '--timeout <duration>',
      'how long to wait for each answer (default: 10s, or enough for a failover)',
      duration,
    )
    .optionsGroup('Options:');
}

/** A subcommand that makes one call, whose answer can be kept as a receipt. */
export function callCommand(parent: Command, name: string): Command {
  return clientCommand(parent, name).option('--receipt <file>', 'keep the signed answer, for "strongkv verify"');
}

/** A subcommand that has the replicas make a checkpoint. */
export function checkpointCommand(parent: Command, name: string): Command {
  const wait = new Option('--wait <duration>', 'how long the replicas may take to make their snapshots');
  wait.argParser(duration).default(CHECKPOINT_WAIT_MINUTES * 60_000, `${CHECKPOINT_WAIT_MINUTES}m`);
  return clientCommand(parent, name).addOption(wait);
}

export async function clusterFileOf(flags: ClusterFlags): Promise<string> {
  const file = flags.cluster ?? (await import('@strongkv/client')).defaultFileOf('cluster');
  if (file !== undefined) return file;
  const remedy = 'give --cluster FILE, set STRONGKV_CLUSTER, or run "strongkv dev" in this directory';
  throw new UsageError(`no cluster is named: ${remedy}`);
}

export async function keyFileOf(flags: ClientFlags): Promise<string> {
  const file = flags.key ?? (await import('@strongkv/client')).defaultFileOf('key');
  if (file === undefined) throw new UsageError('no key is named: give --key FILE, or set STRONGKV_KEY');
  warnIfExposed(file);
  return file;
}

interface ClientMode {
  readonly waitForQuorum?: boolean;
  /** Like an application, it stays connected and may be one of many. It does not use the capacity reserved for admins. */
  readonly isService?: boolean;
}

export async function openClient(
  flags: ClientFlags,
  { waitForQuorum = true, isService }: ClientMode = {},
): Promise<StoreClient> {
  const options = {
    cluster: await clusterFileOf(flags),
    key: await keyFileOf(flags),
    timeoutMs: flags.timeout,
    waitForQuorum,
  };
  const { connectAs } = await import('@strongkv/client');
  return connectAs({ isOperator: !isService }, options);
}

export async function withClient<Result>(
  flags: ClientFlags,
  use: (kv: StoreClient) => Promise<Result>,
  mode?: ClientMode,
): Promise<Result> {
  const kv = await openClient(flags, mode);
  try {
    return await use(kv);
  } finally {
    await kv.close();
  }
}

export function withServiceClient<Result>(
  flags: ClientFlags,
  use: (kv: StoreClient) => Promise<Result>,
): Promise<Result> {
  return withClient(flags, use, { isService: true });
}

/** Connects for one call. A refusal that the replicas signed is kept as a receipt too. */
export async function call<Result>(
  flags: CallFlags,
  make: (kv: StoreClient, options: CallOptions) => Promise<Result>,
): Promise<Result> {
  if (flags.receipt === undefined) return withClient(flags, (kv) => make(kv, {}));
  // The file is opened first, so that a path that cannot be written stops the call before it changes anything.
  const { outcome } = await writeAtomically(flags.receipt, async (write) => {
    const receipts: Receipt[] = [];
    const onReceipt = (receipt: Receipt): void => {
      if (receipts.push(receipt) > 1) throw new StrongKvError('TOO_LARGE', ONE_PAGE);
    };
    const outcome = withClient(flags, (kv) => make(kv, { onReceipt }));
    await outcome.catch((error: unknown) => {
      if (receipts.length !== 1) throw error;
    });
    await write(`${JSON.stringify(receipts[0], null, 2)}\n`);
    return { outcome };
  });
  return outcome;
}

/**
 * Only a warning, as a container's secrets often come this way. A group may read it, which is how Kubernetes hands a
 * key to a service. Windows keeps such things in access lists, and its modes say nothing.
 */
export function warnIfExposed(keyFile: string): void {
  if (process.platform === 'win32') return;
  try {
    const stats = statSync(keyFile);
    if (!stats.isFile() || (stats.mode & 0o004) === 0) return;
    remark(`Warning: every user of this machine may read the key file ${keyFile}: run chmod 600 on it.`);
  } catch {
    // Reading it will say what is wrong.
  }
}
