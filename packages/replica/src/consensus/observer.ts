// A replica that is no member in its epoch. As the passive processors of Dolev and Strong's Theorem 6 do, it signs
// nothing, and believes what enough members have signed.
import type { Block, Commit, Instance } from '@strongkv/wire';
import type { BlockClock } from './block-time/block-clock.js';
import { type ConsensusOptions, clockFor } from './consensus.js';
import { ConsensusContext } from './context.js';
import type { Effect, Event } from './events.js';
import { HardState, heightOf, type PersistedState } from './hard-state.js';

export class Observer {
  nextEpochState: PersistedState | undefined;
  readonly isBarred = false;
  readonly wantedHash = undefined;
  readonly deadlineMs = undefined;
  readonly clock: BlockClock;
  private readonly context: ConsensusContext;
  private readonly hardState: HardState;

  constructor(options: ConsensusOptions) {
    this.clock = clockFor(options);
    this.context = new ConsensusContext(options, options.mempool, this.clock, options.now);
    this.hardState = new HardState(this.context, options.persisted);
  }

  get instance(): Instance {
    return this.hardState.instance;
  }

  blockWith(): Block | undefined {
    return undefined;
  }

  handle(event: Event): Effect[] {
    if (event.type === 'subscriber') {
      for (const message of this.hardState.certificateMessages) this.context.send(event.peer, message);
    } else if (event.type === 'message' && event.message.type === 'commit') {
      this.onCommit(event.from, { certificate: event.message.certificate, header: event.message.header });
    }
    return this.context.takeEffects();
  }

  private onCommit(from: number, commit: Commit): void {
    const { context, hardState } = this;
    const rival = hardState.commitPastEnd(commit);
    if (rival) return context.emit({ type: 'fork', commits: [rival, commit] });
    if (heightOf(commit) < hardState.height) return;
    if (!context.verifier.isCommit(commit)) {
      context.emit({ type: 'violation', peer: from, reason: 'expected a valid commit certificate' });
      return;
    }
    context.broadcast({ type: 'commit', ...commit });
    this.nextEpochState = hardState.commitHeight(commit, undefined);
    context.emit({ type: 'committed', height: heightOf(commit) });
  }
}
