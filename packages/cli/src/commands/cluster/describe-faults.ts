// The faults that `status` finds, in plain words.
import {
  type Accusation,
  type FaultCause,
  type ReplicaStatus,
  type Status,
  type StoreClient,
  withLiars,
} from '@strongkv/client';
import { equalBytes, plural } from '@strongkv/wire';

const REMEDIES: Partial<Record<FaultCause, string>> = {
  'cut-off': 'Check the network between the members, in both directions.',
  clock: 'Set the clocks. From feature version 2 on they do not matter: "strongkv member set --feature-version 2".',
};

/** A replica's word that another has lied counts for nothing, so the evidence itself is fetched and checked. */
export async function checkedStatus(kv: StoreClient): Promise<{ status: Status; accusations: Accusation[] }> {
  const status = await kv.status();
  const isAnyAccused = status.replicas.some((replica) => replica.up && replica.accused.length > 0);
  const accusations = isAnyAccused ? (await kv.evidence()).accusations : [];
  const liars = kv.cluster.members
    .filter(({ publicKey }) => accusations.some(({ accused }) => equalBytes(accused.publicKey, publicKey)))
    .map(({ id }) => id);
  return { status: withLiars(status, liars), accusations };
}

export function requireReachable({ replicas, observers }: Status): void {
  if ([...replicas, ...observers].some(({ up }) => up)) return;
  throw new Error('no replica is reachable: start them, check the network, or get a newer cluster file');
}

export function describeFaults({ replicas, observers, disputes }: Status): string[] {
  const everyone = [...replicas, ...observers];
  const causes = new Set([...everyone.flatMap(({ fault }) => fault ?? []), ...disputes].map(({ cause }) => cause));
  return [
    ...everyone.flatMap((replica) => describeReplica(replica) ?? []),
    ...disputes.map(({ detail }) => `${detail}: one of the two counts as a fault`),
    ...[...causes].flatMap((cause) => REMEDIES[cause] ?? []),
  ];
}

function describeReplica(replica: ReplicaStatus): string | undefined {
  const { id, fault } = replica;
  if (fault) return `${id}: ${fault.detail}`;
  if (!replica.up) return undefined;
  if (replica.isBarred) return `${id}: it has restarted, and votes again after the next block or change of sender`;
  if (replica.missedBlocks === 0) return undefined;
  return `${id}: it missed the last ${plural(replica.missedBlocks, 'block')}, and the next write will show whether it votes again`;
}
