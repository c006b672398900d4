// The protocol across epochs. In each, the replica starts afresh, as a member or as an observer.
import {
  type Block,
  CertificateVerifier,
  type Cluster,
  type Commit,
  clusterInEpoch,
  enterEpoch,
  equalBytes,
  type Instance,
  invariant,
  type Member,
  transitionsSince,
} from '@strongkv/wire';
import type { BlockClock } from './block-time/block-clock.js';
import { Consensus, type ConsensusOptions } from './consensus.js';
import type { Effect, Event, Now, Parent } from './events.js';
import { epochOfCommit, hashOf, heightOf, type PersistedState } from './hard-state.js';
import { epochOf } from './messages.js';
import { Observer } from './observer.js';

export interface EpochManagerOptions extends Omit<ConsensusOptions, 'accused' | 'lostLinks'> {
  isAccused(member: Member): boolean;
}

export class EpochManager {
  cluster: Cluster;
  private role: Consensus | Observer;
  private parent: Parent;
  private readonly lostLinks = new Set<number>();

  constructor(private readonly options: EpochManagerOptions) {
    this.cluster = options.cluster;
    this.parent = options.parent;
    this.role = this.takeRole(options.persisted, options.now);
  }

  get instance(): Instance {
    return this.role.instance;
  }

  get isBarred(): boolean {
    return this.role.isBarred;
  }

  get clock(): BlockClock {
    return this.role.clock;
  }

  get wantedHash(): Uint8Array | undefined {
    return this.role.wantedHash;
  }

  get deadlineMs(): number | undefined {
    return this.role.deadlineMs;
  }

  blockWith(hash: Uint8Array): Block | undefined {
    return this.role.blockWith(hash);
  }

  handle(event: Event, now: Now): Effect[] {
    if (event.type === 'executed') this.parent = event.parent;
    if (event.type === 'link') this.lostLinks[event.up ? 'delete' : 'add'](event.peer);
    if (event.type === 'message' && (epochOf(event.message) ?? this.cluster.epoch) !== this.cluster.epoch) {
      return event.message.type === 'commit' ? this.compareWithTransition(event.from, event.message) : [];
    }

    // Rule 10: what ends earlier epochs comes first.
    const effects = event.type === 'subscriber' ? this.transitionsFor(event.peer, event.epoch) : [];
    effects.push(...this.role.handle(event, now));
    const { nextEpochState } = this.role;
    if (nextEpochState === undefined) return effects;

    invariant(nextEpochState.record.commit, 'an epoch ends with a commit');
    this.cluster = enterEpoch(this.cluster, nextEpochState.record.commit);
    this.role = this.takeRole(nextEpochState, now);
    return [...effects, { type: 'epoch', cluster: this.cluster }, ...this.role.handle({ type: 'work' }, now)];
  }

  private transitionsFor(peer: number, epoch: number): Effect[] {
    return transitionsSince(this.cluster, epoch).map((commit) => {
      return { type: 'send', to: peer, message: { type: 'commit', ...commit } };
    });
  }

  /** The keys of a finished epoch may have fallen to a liar since, so what they sign now changes nothing. */
  private compareWithTransition(from: number, commit: Commit): Effect[] {
    const epoch = epochOfCommit(commit);
    const { origin } = clusterInEpoch(this.cluster, epoch + 1);
    if (origin?.previous.epoch !== epoch || heightOf(commit) !== heightOf(origin.transition)) return [];
    if (equalBytes(hashOf(commit), hashOf(origin.transition))) return [];
    const violation: Effect = { type: 'violation', peer: from, reason: `a second end of epoch ${epoch}` };
    if (!new CertificateVerifier(origin.previous, this.options.verify).isCommit(commit)) return [violation];
    return [{ type: 'conflict', commits: [origin.transition, commit] }, violation];
  }

  private takeRole(persisted: PersistedState, now: Now): Consensus | Observer {
    const { cluster, parent, lostLinks } = this;
    const accused = cluster.members.flatMap((member, index) => (this.options.isAccused(member) ? index : []));
    const options = { ...this.options, cluster, persisted, parent, accused, lostLinks, now };
    return cluster.memberNumbers.includes(options.self) ? new Consensus(options) : new Observer(options);
  }
}
