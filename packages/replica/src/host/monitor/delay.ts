// What is measured against Δ. docs/monitoring.md says how, and what it can miss.
import type { Cluster, DelayReport, Member } from '@strongkv/wire';

/** Each is the worst of the last minute. */
export interface Measurements {
  readonly syncMs: number;
  readonly pauseMs: number;
  /** By replica number, for the peers that have a link and have been timed. */
  readonly roundTripsMs: ReadonlyMap<number, number>;
}

export interface Delay {
  /** Within this, the replica reaches enough members for a quorum. */
  readonly ms: number;
  readonly syncMs: number;
  readonly pauseMs: number;
  readonly peers: readonly { readonly peer: Member; readonly ms: number }[];
}

/**
 * A round trip is not halved, since a queue builds up in one direction. It may hold a pause of ours or have missed
 * it, so the larger of the two counts. The t slowest members are left out of `ms`, so no liar can raise it.
 */
export function delayOf(cluster: Cluster, self: number, { syncMs, pauseMs, roundTripsMs }: Measurements): Delay {
  const messageMs = (roundTripMs: number): number => syncMs + Math.max(pauseMs, roundTripMs);
  const toMembers = cluster.memberNumbers.flatMap((replicaNumber) =>
    replicaNumber === self ? 0 : (roundTripsMs.get(replicaNumber) ?? []),
  );
  const quorum = toMembers.sort((a, b) => a - b).slice(0, cluster.quorums.full);
  const peers = cluster.allReplicas.flatMap((peer, replicaNumber) => {
    const roundTripMs = roundTripsMs.get(replicaNumber);
    return roundTripMs === undefined ? [] : { peer, ms: messageMs(roundTripMs) };
  });
  return { ms: messageMs(quorum.at(-1) ?? 0), syncMs, pauseMs, peers };
}

export function toDelayReport({ ms, syncMs, pauseMs, peers }: Delay): DelayReport {
  const micros = (value: number): number => Math.ceil(value * 1000);
  return {
    micros: micros(ms),
    syncMicros: micros(syncMs),
    pauseMicros: micros(pauseMs),
    peers: peers.map((each) => ({ publicKey: each.peer.publicKey, micros: micros(each.ms) })),
  };
}
