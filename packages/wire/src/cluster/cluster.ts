import { DOMAINS } from '../crypto/domains.js';
import { sha256 } from '../crypto/primitives.js';
import { equalBytes } from '../encoding/bytes.js';
import { type Commit, Genesis, type Member, type Settings } from '../generated/messages.js';
import { FEATURE_VERSION, featureVersionOf } from './feature-versions.js';

export const DEFAULT_SETTINGS = {
  deltaMs: 100,
  earlyStop: true,
  maxClockSkewMs: 500,
  quotaBytes: 2 * 1024 ** 3,
  checkpointBytes: 32 * 1024 ** 2,
  featureVersion: FEATURE_VERSION,
  observers: [],
  tls: false,
} as const;

/** Each quorum is a number of distinct signers. docs/protocol.md says why these sizes suffice. */
export interface Quorums {
  /** Q: decisions, and commit votes. */
  readonly full: number;
  /** E: endorsements, for the early stop. */
  readonly early: number;
  /** Complaints that end a view. */
  readonly complaints: number;
  /** W: matching replies to an ordered request. */
  readonly majority: number;
  /** R: matching replies to a read that skips the log. */
  readonly unordered: number;
}

/** A cluster during one epoch. */
export interface Cluster extends Settings {
  readonly id: Uint8Array;
  readonly genesis: Genesis;
  readonly epoch: number;
  readonly quorums: Quorums;
  /** Every replica that ever joined, in order. Its index here is its *replica number*, which never changes. */
  readonly allReplicas: readonly Member[];
  /** The replica number of each member. */
  readonly memberNumbers: readonly number[];
  /** How this epoch began. Undefined in the first epoch. */
  readonly origin:
    | { readonly previous: Cluster; readonly transition: Commit; readonly firstHeight: number }
    | undefined;
}

export function quorumsOf(n: number, t: number): Quorums {
  const majority = Math.floor(n / 2) + 1;
  return {
    full: n - t,
    early: Math.max(n - t, Math.floor((n + t) / 2) + 1),
    complaints: t + 1,
    majority,
    unordered: Math.max(majority, n + t + 1 - majority),
  };
}

/** The cluster in its first epoch. Nothing is checked here: settings from users go through `createCluster`. */
export function clusterOf(genesis: Genesis): Cluster {
  const id = sha256(DOMAINS.genesis, Genesis.encode(genesis));
  return withSettings({ id, genesis, allReplicas: [] }, genesis.settings, undefined);
}

export function withSettings(
  before: Pick<Cluster, 'id' | 'genesis' | 'allReplicas'>,
  settings: Settings,
  origin: Cluster['origin'],
): Cluster {
  const allReplicas = [...before.allReplicas];
  const replicaNumbers = [...settings.members, ...settings.observers].map((replica) => {
    const replicaNumber = indexOfKey(allReplicas, replica.publicKey) ?? allReplicas.length;
    allReplicas[replicaNumber] = replica;
    return replicaNumber;
  });
  return {
    ...settings,
    ...{ id: before.id, genesis: before.genesis, allReplicas, origin },
    featureVersion: featureVersionOf(settings, before.genesis),
    epoch: origin ? origin.previous.epoch + 1 : 0,
    quorums: quorumsOf(settings.members.length, settings.faults),
    memberNumbers: replicaNumbers.slice(0, settings.members.length),
  };
}

/** Extracts the settings, so that a caller can change them and propose the result. */
export function settingsOf(cluster: Cluster): Settings {
  const { id, genesis, epoch, quorums, allReplicas, memberNumbers, origin, ...settings } = cluster;
  return settings;
}

export function replicaNumberOf(cluster: Pick<Cluster, 'allReplicas'>, publicKey: Uint8Array): number | undefined {
  return indexOfKey(cluster.allReplicas, publicKey);
}

/** The replica numbers of the members and the observers. */
export function activeReplicaNumbers(cluster: Cluster): number[] {
  const observerNumbers = cluster.observers.flatMap(({ publicKey }) => replicaNumberOf(cluster, publicKey) ?? []);
  return [...cluster.memberNumbers, ...observerNumbers];
}

export function senderOf(cluster: Cluster, view: number): number {
  return view % cluster.members.length;
}

export function memberIndexOf(cluster: Cluster, publicKey: Uint8Array): number | undefined {
  return indexOfKey(cluster.members, publicKey);
}

function indexOfKey(replicas: readonly Member[], publicKey: Uint8Array): number | undefined {
  const index = replicas.findIndex((replica) => equalBytes(replica.publicKey, publicKey));
  return index < 0 ? undefined : index;
}

/** How far a block's time may trail the clock of a replica that checks it: the skew plus one message delay. */
export function maxBlockAgeMs(settings: Settings): number {
  return settings.maxClockSkewMs + settings.deltaMs;
}

/**
 * How much sooner than its ttl a lease can end, in real time. The block that renews it may be dated early and the one
 * that ends it late. With n <= 3t, each date may be checked by a different honest clock, which adds a second skew.
 */
export function leaseMarginMs(settings: Settings): number {
  const skews = settings.members.length > 3 * settings.faults ? 1 : 2;
  return maxBlockAgeMs(settings) + skews * settings.maxClockSkewMs;
}
