// Turns one replica's health report into words. The replica uses this for /readyz and its metrics, and clients for
// `status` and errors, so they all agree. A report holds only flags and numbers, so a liar cannot choose the words.
import { equalBytes } from '../encoding/bytes.js';
import { plural } from '../encoding/text.js';
import type { HealthReport, Member, MissedBlocks, PeerHealth, StatusReport } from '../generated/messages.js';
import type { Cluster } from './cluster.js';

/** The faults that a replica can detect in itself, and those that it can detect in a peer. */
export const OWN_CAUSES = ['rebuilding', 'disk', 'catching-up', 'refusing', 'silent', 'stuck', 'late'] as const;
export const PEER_CAUSES = ['cut-off', 'clock', 'silent', 'late'] as const;

export const REBUILDING = 'it is rebuilding its state';
/** Under load, execution trails the log by a few blocks. */
export const MAX_LAG_HEIGHTS = 16;

export interface OwnFault {
  readonly cause: (typeof OWN_CAUSES)[number];
  readonly detail: string;
}

export interface PeerFault {
  readonly peer: Member;
  readonly cause: (typeof PEER_CAUSES)[number];
  /** A sentence without its subject, which is the reporting replica: "cannot hear replica-1". */
  readonly predicate: string;
}

export type SelfReport = Pick<StatusReport, 'height' | 'committedHeight'> & { readonly health: HealthReport };

const seconds = (ms: number): string => `${Math.floor(ms / 1000)} s`;

export function describeMissed({ count }: MissedBlocks): string {
  return `the last ${plural(count, 'block')}`;
}

/** The faults that the replica reports in itself, the most informative first. */
export function ownFaults(cluster: Cluster, { height, committedHeight, health }: SelfReport): OwnFault[] {
  const { diskHangMs, missed, stuckMs, ownDelayMs } = health;
  const absence = missed?.isLasting && `it voted for none of ${describeMissed(missed)}`;
  const bar = health.isBarred ? ', and its restart bars it from voting there' : '';
  const details: Record<OwnFault['cause'], string | false | undefined> = {
    rebuilding: health.isRebuilding && REBUILDING,
    disk: diskHangMs > 0 && `its disk hangs: a write has waited ${seconds(diskHangMs)}`,
    'catching-up': health.isCatchingUp && `catching up: ${height} of ${committedHeight}`,
    refusing: health.hasRefused && absence && `${absence}, and its log says why it refuses them`,
    silent: !health.hasRefused && absence,
    stuck: stuckMs > 0 && `stuck: work has waited ${seconds(stuckMs)} at height ${height}${bar}`,
    late:
      ownDelayMs > cluster.deltaMs &&
      `its disk syncs and pauses keep taking ${ownDelayMs} ms, and Δ is ${cluster.deltaMs} ms`,
  };
  return OWN_CAUSES.flatMap((cause) => (details[cause] ? { cause, detail: details[cause] } : []));
}

/** The faults that the replica reports in each peer, the most informative first. Names come from our `cluster`. */
export function peerFaults(cluster: Cluster, health: HealthReport): PeerFault[] {
  return [...cluster.members, ...cluster.observers].flatMap((peer) => {
    const seen = healthOfPeer(health, peer);
    if (seen === undefined) return [];
    const { id } = peer;
    const predicates: Record<PeerFault['cause'], string | false | undefined> = {
      'cut-off': seen.isReached ? !seen.isHeard && `cannot hear ${id}` : `cannot reach ${id}`,
      clock: describeSkew(cluster, peer, seen.clockAheadMs - seen.clockBehindMs),
      silent: seen.missed?.isLasting ? describeSilence(peer, seen.missed) : seen.isQuiet && describeQuiet(peer),
      late: seen.delayMs > cluster.deltaMs && `takes ${seen.delayMs} ms to reach ${id}, and Δ is ${cluster.deltaMs} ms`,
    };
    return PEER_CAUSES.flatMap((cause) => (predicates[cause] ? { peer, cause, predicate: predicates[cause] } : []));
  });
}

export function healthOfPeer({ peers }: HealthReport, { publicKey }: Member): PeerHealth | undefined {
  return peers.find((each) => equalBytes(each.publicKey, publicKey));
}

export function describeSilence({ id }: Member, missed: MissedBlocks): string {
  return `has had no vote from ${id} for ${describeMissed(missed)}`;
}

export function describeQuiet({ id }: Member): string {
  return `has had no message from ${id} while work waits`;
}

/** Returns undefined if this much skew does no harm. From feature version 2 on, no skew does. */
export function describeSkew(cluster: Cluster, { id }: Member, aheadMs: number): string | undefined {
  const { maxClockSkewMs } = cluster;
  if (cluster.featureVersion >= 2 || Math.abs(aheadMs) <= maxClockSkewMs) return undefined;
  const offset = `${Math.ceil(Math.abs(aheadMs))} ms ${aheadMs > 0 ? 'ahead' : 'behind'}`;
  return `finds the clock of ${id} ${offset}, and ${maxClockSkewMs} ms are allowed`;
}

/** Why the replica cannot serve, according to its own report. A replica that is only late can still serve. */
export function notReadyReason(cluster: Cluster, report: SelfReport): string | undefined {
  const [own] = ownFaults(cluster, report).filter(({ cause }) => cause !== 'late');
  // A hung disk stops the replica from reading messages, which then looks like a fault of every peer.
  if (own?.cause === 'disk') return own.detail;
  const faults = peerFaults(cluster, report.health).filter(({ cause }) => cause !== 'late');
  const lost = cluster.members.flatMap((member) => faults.find(({ peer }) => peer === member) ?? []);
  if (lost.length <= cluster.faults) return own?.detail;
  const cutOff = lost.filter(({ cause }) => cause === 'cut-off').map(({ peer }) => peer.id);
  const others = lost.filter(({ cause }) => cause !== 'cut-off').map(({ predicate }) => predicate);
  return `no quorum: ${[...(cutOff.length > 0 ? [`cannot reach ${cutOff.join(', ')}`] : []), ...others].join('; ')}`;
}
