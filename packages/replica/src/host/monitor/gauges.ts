// The metrics that are read at each scrape.

import { droppedLogLines } from '@strongkv/system';
import {
  activeReplicaNumbers,
  type Cluster,
  healthOfPeer,
  type Member,
  OWN_CAUSES,
  ownFaults,
  PEER_CAUSES,
  peerFaults,
  type SelfReport,
  type StatusReport,
  senderOf,
} from '@strongkv/wire';
import { Counter, Gauge, type Registry } from 'prom-client';
import type { Delay } from './delay.js';

/** One moment of a replica, so that the figures of a scrape fit together. */
export interface Sample extends SelfReport {
  readonly cluster: Cluster;
  readonly self: number;
  readonly connectedReplicas: readonly number[];
  /** By id, for the peers that have told their time. */
  readonly clocksAheadMs: ReadonlyMap<string, number>;
  readonly waitingRequests: number;
  readonly status: Omit<StatusReport, 'id'>;
  readonly delay: Delay;
  readonly isReady: boolean;
  readonly clientConnections: number;
  readonly maxClientConnections: number;
}

type Plain = readonly [name: string, help: string, read: (reading: Sample) => number | boolean];
type Series = readonly [labels: string[], value: number];
type Labelled = readonly [name: string, help: string, labels: string[], read: (reading: Sample) => Series[]];

const PLAIN: readonly Plain[] = [
  ['ready', 'Whether /readyz answers 200.', (now) => now.isReady],
  ['delta_seconds', 'The configured bound on the delay of a message.', (now) => now.cluster.deltaMs / 1000],
  ['delay_seconds', "The last minute's worst delay to a quorum.", (now) => now.delay.ms / 1000],
  ['members', 'n: the members of the present epoch.', (now) => now.cluster.members.length],
  ['tolerated_faults', 't: how many members may crash, lie or be late.', (now) => now.cluster.faults],
  ['unreachable_members', 'Members without a link in each direction.', unreachableMembers],
  ['faulty_members', 'Members in which this replica sees a fault, itself among them.', faultyMembers],
  ['max_clock_skew_seconds', 'How far apart clocks may be.', (now) => now.cluster.maxClockSkewMs / 1000],
  ['connected_peers', 'Peers with a link in each direction.', (now) => now.connectedReplicas.length],
  ['is_member', 'Whether this replica has a vote.', (now) => now.cluster.memberNumbers.includes(now.self)],
  ['is_sender', 'Whether this replica proposes the blocks.', (now) => senderNumber(now) === now.self],
  ['epoch', 'The present epoch.', (now) => now.status.epoch],
  ['view', 'The present view.', (now) => now.status.view],
  ['height', 'The last executed block.', (now) => now.height],
  ['lag_blocks', 'Blocks known to be committed, and not executed yet.', (now) => now.committedHeight - now.height],
  ['revision', "The store's revision.", (now) => now.status.revision],
  ['checkpoint_height', 'The certified checkpoint that is kept.', (now) => now.status.checkpointHeight],
  ['pruned_height', 'The last block that has been pruned.', (now) => now.status.prunedHeight],
  ['store_bytes', 'The size of the store, as the quota counts it.', (now) => now.status.usedBytes],
  ['quota_bytes', 'The size past which puts are refused.', (now) => now.cluster.quotaBytes],
  ['waiting_requests', 'Requests that wait for a block.', (now) => now.waitingRequests],
  ['client_connections', 'Open client connections.', (now) => now.clientConnections],
  ['max_client_connections', 'How many clients there is room for.', (now) => now.maxClientConnections],
  ['feature_version', "The cluster's feature version.", (now) => now.cluster.featureVersion],
  ['supported_feature_version', "This release's feature version.", (now) => now.status.supportedFeatureVersion],
];

const LABELLED: readonly Labelled[] = [
  ['fault', 'Whether this replica finds a fault in itself.', ['cause'], faultsOfSelf],
  ['peer_fault', 'Whether this replica sees a fault in a member.', ['peer', 'cause'], faultsOfPeers],
  ['peer_missed_blocks', "Blocks in a row that committed without a member's votes.", ['peer'], missedBlocks],
  ['peer_clock_offset_seconds', "How far a peer's wall clock is ahead, at the least.", ['peer'], clockOffsets],
  ['peer_delay_seconds', "The last minute's worst delay to a peer.", ['peer'], peerDelays],
  ['peer_up', 'Whether a member has a link in each direction.', ['peer'], peerLinks],
  ['evidence', 'Whether this replica holds proof that another lied.', ['accused'], accusations],
];

/** Gives the function that sets them all. */
export function registerGauges(registry: Registry): (reading: Sample) => void {
  const gauge = (name: string, help: string, ...labelNames: string[]): Gauge =>
    new Gauge({ name: `strongkv_${name}`, help, labelNames, registers: [registry] });
  const plain = PLAIN.map(([name, help, read]) => ({ metric: gauge(name, help), read }));
  const labelled = LABELLED.map(([name, help, labels, read]) => ({ metric: gauge(name, help, ...labels), read }));
  return (reading) => {
    for (const { metric, read } of plain) metric.set(Number(read(reading)));
    for (const { metric, read } of labelled) {
      metric.reset();
      for (const [labels, value] of read(reading)) metric.labels(...labels).set(value);
    }
  };
}

/** Under their usual names. prom-client's own set would wake an idle replica a hundred times a second. */
export function registerProcessMetrics(registry: Registry): void {
  const registers = [registry];
  const gauge = (name: string, help: string, read: () => number): void => {
    const metric: Gauge = new Gauge({ name, help, registers, collect: () => metric.set(read()) });
  };
  gauge('process_resident_memory_bytes', 'Resident memory.', () => process.memoryUsage.rss());
  gauge('nodejs_heap_size_used_bytes', 'The JavaScript heap in use.', () => process.memoryUsage().heapUsed);
  gauge('process_start_time_seconds', 'When the process started.', () => Math.round(performance.timeOrigin / 1000));
  const counter = (name: string, help: string, read: () => number): void => {
    const collect = (): void => {
      metric.reset();
      metric.inc(read());
    };
    const metric: Counter = new Counter({ name, help, registers, collect });
  };
  counter('process_cpu_seconds_total', 'User and system time.', () => {
    const { user, system } = process.cpuUsage();
    return (user + system) / 1e6;
  });
  counter('strongkv_log_lines_dropped_total', 'Lines of the log that could not be written.', droppedLogLines);
}

const idAt = (cluster: Cluster, replicaNumber: number): string => cluster.allReplicas[replicaNumber]?.id ?? '';

function senderNumber({ cluster, status }: Sample): number | undefined {
  return cluster.memberNumbers[senderOf(cluster, status.view)];
}

function unreachableMembers({ cluster, self, connectedReplicas }: Sample): number {
  return cluster.memberNumbers.filter(
    (replicaNumber) => replicaNumber !== self && !connectedReplicas.includes(replicaNumber),
  ).length;
}

function otherMembers({ cluster, self }: Sample): Member[] {
  return cluster.members.filter((_, index) => cluster.memberNumbers[index] !== self);
}

function faultyMembers(now: Sample): number {
  const { cluster, self, health, status } = now;
  const ids = [
    ...(ownFaults(cluster, now).length > 0 ? [idAt(cluster, self)] : []),
    ...peerFaults(cluster, health).map(({ peer }) => peer.id),
    ...status.accused.map(({ id }) => id),
  ];
  return cluster.members.filter(({ id }) => ids.includes(id)).length;
}

function faultsOfSelf(now: Sample): Series[] {
  const found = ownFaults(now.cluster, now).map(({ cause }) => cause);
  return OWN_CAUSES.map((cause) => [[cause], Number(found.includes(cause))]);
}

function faultsOfPeers(now: Sample): Series[] {
  const faults = peerFaults(now.cluster, now.health);
  return otherMembers(now).flatMap((member) => {
    const found = faults.filter(({ peer }) => peer === member).map(({ cause }) => cause);
    return PEER_CAUSES.map((cause): Series => [[member.id, cause], Number(found.includes(cause))]);
  });
}

function missedBlocks(now: Sample): Series[] {
  return otherMembers(now).map((member) => [[member.id], healthOfPeer(now.health, member)?.missed?.count ?? 0]);
}

function clockOffsets({ clocksAheadMs }: Sample): Series[] {
  return [...clocksAheadMs].map(([id, ms]) => [[id], ms / 1000]);
}

function peerDelays({ delay }: Sample): Series[] {
  return delay.peers.map(({ peer, ms }) => [[peer.id], ms / 1000]);
}

function peerLinks({ cluster, self, connectedReplicas }: Sample): Series[] {
  const others = cluster.memberNumbers.filter((replicaNumber) => replicaNumber !== self);
  return others.map((replicaNumber) => [
    [idAt(cluster, replicaNumber)],
    Number(connectedReplicas.includes(replicaNumber)),
  ]);
}

function accusations({ cluster, status }: Sample): Series[] {
  const ids = activeReplicaNumbers(cluster).map((replicaNumber) => idAt(cluster, replicaNumber));
  return ids.map((id) => [[id], Number(status.accused.some((accused) => accused.id === id))]);
}
