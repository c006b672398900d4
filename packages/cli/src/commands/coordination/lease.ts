import { setTimeout as sleep } from 'node:timers/promises';
import type { LeaseInfo, StoreClient } from '@strongkv/client';
import { messageOf } from '@strongkv/wire';
import type { Command } from 'commander';
import {
  type CallFlags,
  type ClientFlags,
  call,
  callCommand,
  clientCommand,
  withServiceClient,
} from '../../options/connection.js';
import { examples, leaseId, leaseTtl } from '../../options/parsers.js';
import { bytesJson, escaped } from '../../output/entries.js';
import { plural, print, printOrDrop, remark } from '../../output/print.js';
import { stopSignal } from '../../process/signals.js';

const MAX_RENEWAL_GAP_MS = 3_600_000;

export function registerLease(program: Command): void {
  const lease = program
    .command('lease')
    .description('grant, renew and end leases, which delete their keys when they end')
    .summary('grant, renew and end leases')
    .addHelpText(
      'after',
      examples(
        'id=$(strongkv lease grant 10s)',
        'strongkv put workers/7 up --lease "$id"',
        'strongkv lease keep-alive "$id"',
      ),
    );
  callCommand(lease, 'grant')
    .description('make a lease, and print its id')
    .argument('<ttl>', 'how long it lasts unless it is renewed, such as 10s or 5m', leaseTtl)
    .action(grant);
  clientCommand(lease, 'keep-alive')
    .description('renew a lease until Ctrl-C, and fail if it is lost')
    .argument('<id>', 'the lease', leaseId)
    .option('--once', 'renew it once')
    .action(keepAlive);
  callCommand(lease, 'revoke')
    .description('end a lease now, and delete its keys')
    .argument('<id>', 'the lease', leaseId)
    .action(revoke);
  callCommand(lease, 'inspect')
    .description("print a lease's remaining time and its keys")
    .argument('<id>', 'the lease', leaseId)
    .action(inspect);
  callCommand(lease, 'list').description('print the id of each lease').action(list);
}

const seconds = (ms: number): string => `${ms / 1000}s`;

async function grant(wantedMs: number, flags: CallFlags): Promise<void> {
  const { id, ttlMs } = await call(flags, (kv, options) => kv.lease({ ...options, ttlMs: wantedMs }));
  if (ttlMs !== wantedMs) remark(`The lease lasts ${seconds(ttlMs)}, the least that this cluster grants.`);
  await print(flags, { id, ttlMs }, id);
}

async function keepAlive(id: string, flags: ClientFlags & { readonly once?: boolean }): Promise<void> {
  const report = ({ ttlMs }: LeaseInfo): Promise<void> =>
    (flags.once ? print : printOrDrop)(flags, { id, ttlMs }, `renewed ${id} for ${seconds(ttlMs)}`);
  await withServiceClient(flags, async (kv) => {
    if (flags.once) await report(await kv.leases.renew(id));
    else for await (const info of renewals(kv, id, stopSignal())) await report(info);
  });
}

/** Each renewal may take as long as the lease has left, so a change of sender does not end the command. */
async function* renewals(kv: StoreClient, id: string, signal: AbortSignal): AsyncGenerator<LeaseInfo> {
  let endsAtMs: number | undefined;
  try {
    for (;;) {
      const sentAtMs = performance.now();
      const timeoutMs = endsAtMs === undefined ? undefined : Math.max(1, endsAtMs - sentAtMs);
      const info = await kv.leases.renew(id, { signal, timeoutMs });
      endsAtMs = sentAtMs + info.ttlMs;
      yield info;
      const nextAtMs = sentAtMs + Math.min(info.ttlMs / 3, MAX_RENEWAL_GAP_MS);
      await sleep(Math.max(0, nextAtMs - performance.now()), undefined, { signal });
    }
  } catch (error) {
    if (signal.aborted) return;
    throw endsAtMs === undefined ? error : new Error(`lost the lease: ${messageOf(error)}`, { cause: error });
  }
}

async function revoke(id: string, flags: CallFlags): Promise<void> {
  const { revision } = await call(flags, (kv, options) => kv.leases.revoke(id, options));
  await print(flags, { id, revision }, `revoked ${id}, revision ${revision}`);
}

async function inspect(id: string, flags: CallFlags): Promise<void> {
  const { ttlMs, remainingMs, keyBytes } = await call(flags, (kv, options) =>
    kv.leases.inspect(id, { ...options, keys: true }),
  );
  await print(flags, { id, ttlMs, remainingMs, keys: keyBytes.map((key) => bytesJson('key', key)) }, [
    `${id} has ${seconds(remainingMs)} of ${seconds(ttlMs)} left, and holds ${plural(keyBytes.length, 'key')}`,
    ...keyBytes.map((key) => `  ${escaped(key)}`),
  ]);
}

async function list(flags: CallFlags): Promise<void> {
  const leases = await call(flags, (kv, options) => kv.leases.list(options));
  await print(flags, { leases }, leases);
}
