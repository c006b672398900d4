// A replica that is no member in its epoch. As the passive processors of Dolev and Strong's Theorem 6 do, it signs
// nothing, and believes what enough members have signed.
import type { Block, Commit, Instance } from '@strongkv/wire';
import type { BlockClock } from './block-time/block-clock.js';
import { type ConsensusOptions, clockFor } from './consensus.js';
import { ConsensusContext } from './context.js';
import type { Effect, Event } from './events.js';
import { HardState, heightOf, type Saved } from './hard-state.js';

export class Observer {
  successor: Saved | undefined;
  readonly isBarred = false;
  readonly wanted = undefined;
  readonly deadlineMs = undefined;
  readonly clock: BlockClock;
  private readonly context: ConsensusContext;
  private readonly standing: HardState;

  constructor(options: ConsensusOptions) {
    this.clock = clockFor(options);
    this.context = new ConsensusContext(options, options.workload, this.clock, options.now);
    this.standing = new HardState(this.context, options.saved);
  }

  get instance(): Instance {
    return this.standing.instance;
  }

  blockWith(): Block | undefined {
    return undefined;
  }

  handle(event: Event): Effect[] {
    if (event.type === 'listener') {
      for (const message of this.standing.credentials) this.context.send(event.peer, message);
    } else if (event.type === 'message' && event.message.type === 'commit') {
      this.onCommit(event.from, { certificate: event.message.certificate, header: event.message.header });
    }
    return this.context.takeEffects();
  }

  private onCommit(from: number, commit: Commit): void {
    const { context, standing } = this;
    const rival = standing.commitBeyond(commit);
    if (rival) return context.emit({ type: 'fork', commits: [rival, commit] });
    if (heightOf(commit) < standing.height) return;
    if (!context.notary.isCommit(commit)) {
      context.emit({ type: 'violation', peer: from, reason: 'expected a valid commit certificate' });
      return;
    }
    context.broadcast({ type: 'commit', ...commit });
    this.successor = standing.passHeight(commit, undefined);
    context.emit({ type: 'committed', height: heightOf(commit) });
  }
}
