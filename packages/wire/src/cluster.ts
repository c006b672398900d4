import { equalBytes } from './bytes.js';
import { sha256 } from './crypto.js';
import { DOMAINS } from './domains.js';
import { Genesis, type Settings } from './generated/messages.js';

export const FEATURE_VERSION = 1;

export const DEFAULT_SETTINGS = {
  deltaMs: 100,
  earlyStop: true,
  maxClockSkewMs: 500,
  quotaBytes: 2 * 1024 ** 3,
  featureVersion: FEATURE_VERSION,
} as const;

/** Each is a number of distinct signers. docs/protocol.md says why these suffice. */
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

/** The first epoch. It checks nothing: settings that come from users go through `createCluster`. */
export function clusterOf(genesis: Genesis): Cluster {
  const { settings } = genesis;
  return {
    ...settings,
    id: sha256(DOMAINS.genesis, Genesis.encode(genesis)),
    genesis,
    epoch: 0,
    quorums: quorumsOf(settings.members.length, settings.faults),
  };
}

export function senderOf(cluster: Cluster, view: number): number {
  return view % cluster.members.length;
}

export function memberIndexOf(cluster: Cluster, publicKey: Uint8Array): number | undefined {
  const index = cluster.members.findIndex((member) => equalBytes(member.publicKey, publicKey));
  return index < 0 ? undefined : index;
}

/** How far a block's time may trail the clock of a replica that checks it: the skew, and the proposal's journey. */
export function maxBlockAgeMs(settings: Settings): number {
  return settings.maxClockSkewMs + settings.deltaMs;
}
