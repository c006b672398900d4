import {
  CertificateVerifier,
  type Cluster,
  type PeerMessage,
  ProtocolViolation,
  type Signer,
  type Verify,
} from '@strongkv/wire';
import type { BlockClock } from './block-time/block-clock.js';
import type { ConsensusMempool, Effect, Notice, Now } from './events.js';
import { type Timing, timingOf } from './timing.js';

export interface Identity {
  readonly cluster: Cluster;
  /** Our replica number. Peers go by their replica numbers too, but signatures name the signer's index among the epoch's members. */
  readonly self: number;
  readonly signer: Signer;
  readonly verify: Verify;
}

/** What every layer of the core shares: who we are, what time it is, and the effects of the event at hand. */
export class ConsensusContext {
  readonly cluster: Cluster;
  /** Our index among the members. */
  readonly self: number;
  readonly signer: Signer;
  readonly verifier: CertificateVerifier;
  readonly timing: Timing;
  /** Deadlines are judged by this and not by `now`, so that messages that came in time are handled first. */
  settledMs = Number.NEGATIVE_INFINITY;
  private effects: Effect[] = [];

  constructor(
    identity: Identity,
    readonly mempool: ConsensusMempool,
    readonly clock: BlockClock,
    public now: Now,
  ) {
    this.cluster = identity.cluster;
    this.self = identity.cluster.memberNumbers.indexOf(identity.self);
    this.signer = identity.signer;
    this.verifier = new CertificateVerifier(identity.cluster, identity.verify);
    this.timing = timingOf(identity.cluster);
  }

  replicaNumberOf(member: number): number | undefined {
    return this.cluster.memberNumbers[member];
  }

  hasPassed(deadlineMs: number): boolean {
    return this.settledMs >= deadlineMs;
  }

  emit(effect: Effect): void {
    this.effects.push(effect);
  }

  broadcast(message: PeerMessage): void {
    this.emit({ type: 'broadcast', message });
  }

  send(to: number, message: PeerMessage): void {
    this.emit({ type: 'send', to, message });
  }

  notice(notice: Notice): void {
    this.emit({ type: 'notice', notice });
  }

  takeEffects(): Effect[] {
    const { effects } = this;
    this.effects = [];
    return effects;
  }
}

/** For what a peer sent. Every such check comes before the message changes anything. */
export function ensure(condition: boolean, expectation: string): asserts condition {
  if (!condition) throw new ProtocolViolation(`expected ${expectation}`);
}
