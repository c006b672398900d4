import { setTimeout as sleep } from 'node:timers/promises';
import type { ReplicaStatus, StoreClient } from '@strongkv/client';
import { StrongKvError, toHex } from '@strongkv/wire';
import type { Command } from 'commander';
import { type CheckpointFlags, checkpointCommand, withClient } from '../../options/connection.js';
import { examples } from '../../options/parsers.js';
import { print } from '../../output/print.js';

const POLL_MS = 100;
/** Once a quorum is done, the others get this long, and this many times what the quorum took: a repair is slower. */
const GRACE = { ms: 60_000, times: 10 } as const;

const VERDICTS = {
  sound: 'sound',
  repaired: 'was damaged, and has repaired itself',
  repairing: 'is damaged, and is repairing itself',
  unfinished: 'has not finished: it is slow, behind, or was restarted',
  unreachable: 'unreachable',
} as const;

interface Finding {
  readonly id: string;
  readonly verdict: keyof typeof VERDICTS;
}

export function registerCheck(program: Command): void {
  checkpointCommand(program, 'check')
    .description(
      'make every replica read all of its state and compare it with the others; a damaged one repairs itself',
    )
    .summary("compare the replicas' states, and repair any damage")
    .addHelpText('after', examples('strongkv check'))
    .action(check);
}

async function check(flags: CheckpointFlags): Promise<void> {
  const result = await withClient(flags, (kv) => checkReplicas(kv, flags.wait));
  await print(flags, result, [
    `A quorum agrees on the state at height ${result.height}: ${result.hash}`,
    ...result.replicas.map(({ id, verdict }) => `${id}: ${VERDICTS[verdict]}`),
  ]);
  const unproven = result.replicas.filter(({ verdict }) => verdict !== 'sound' && verdict !== 'repaired');
  if (unproven.length === 0) return;
  const cause = `not known to be sound: ${unproven.map(({ id }) => id).join(', ')}`;
  throw new StrongKvError('UNAVAILABLE', `${cause}: see "strongkv status", and check again`);
}

async function checkReplicas(
  kv: StoreClient,
  wait: number,
): Promise<{ height: number; hash: string; replicas: Finding[] }> {
  const { takeCheckpoint } = await import('@strongkv/client');
  const before = await replicaStatuses(kv);
  const startMs = performance.now();
  const { height, hash } = await takeCheckpoint(kv, wait);
  const endMs = startMs + Math.min(wait, GRACE.ms + GRACE.times * (performance.now() - startMs));
  for (;;) {
    const after = await replicaStatuses(kv);
    const replicas = after.map((status) => findingOf(before, status, height));
    const isAwaited = ({ id, verdict }: Finding): boolean =>
      verdict === 'unreachable'
        ? before.some((each) => each.id === id && each.up)
        : verdict === 'repairing' || verdict === 'unfinished';
    if (!replicas.some(isAwaited) || performance.now() >= endMs) return { height, hash: toHex(hash), replicas };
    await sleep(POLL_MS);
  }
}

async function replicaStatuses(kv: StoreClient): Promise<ReplicaStatus[]> {
  const { replicas, observers } = await kv.status();
  return [...replicas, ...observers];
}

/** A replica keeps a checkpoint only if its own snapshot has the certified hash. */
function findingOf(earlier: readonly ReplicaStatus[], after: ReplicaStatus, height: number): Finding {
  const { id } = after;
  if (!after.up) return { id, verdict: 'unreachable' };
  const before = earlier.find((status) => status.id === id);
  const wasDamaged = after.repairs > (before?.up ? before.repairs : 0);
  if (after.checkpointHeight >= height && after.height >= height)
    return { id, verdict: wasDamaged ? 'repaired' : 'sound' };
  return { id, verdict: wasDamaged ? 'repairing' : 'unfinished' };
}
