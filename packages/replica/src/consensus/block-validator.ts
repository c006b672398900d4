// Rule 3: whether a block is acceptable.
import { type Block, equalBytes, type Instance } from '@strongkv/wire';
import { flawOf } from './block-rules.js';
import type { Candidate } from './broadcast-instance.js';
import type { ConsensusContext } from './context.js';
import type { Parent } from './events.js';
import type { HardState } from './hard-state.js';

export type Judgement = 'acceptable' | 'invalid' | 'untimely' | 'locked elsewhere';

/** Judges the first block of one instance. The costly part runs once, though the question comes up often. */
export class BlockValidator {
  timelyAtMs: number | undefined;
  private isValid: boolean | undefined;
  private reported: Judgement | undefined;

  constructor(
    private readonly context: ConsensusContext,
    private readonly standing: HardState,
    private readonly instance: Instance,
  ) {}

  judge(candidate: Candidate, block: Block, parent: Parent): Judgement {
    const { cluster, workload, clock, now } = this.context;
    if (this.isValid === undefined) {
      const flaw = flawOf(block, parent, cluster, workload);
      this.isValid = flaw === undefined;
      if (flaw !== undefined) this.refuse('invalid', flaw);
    }
    if (!this.isValid) return 'invalid';

    const { lock } = this.standing;
    const { justification, heardAt } = candidate;
    // A certified block was timely when it was first proposed, and cannot be stamped anew.
    if (lock && equalBytes(lock.block.hash, block.hash)) return 'acceptable';
    if (justification && this.standing.outranksLock(justification)) return 'acceptable';
    if (lock) return this.refuse('locked elsewhere', 'we are locked on another block');
    const objection = clock.objectionTo(block.header, parent, now, heardAt);
    this.timelyAtMs = objection?.untilMs;
    return objection ? this.refuse('untimely', objection.flaw) : 'acceptable';
  }

  private refuse(judgement: Judgement, flaw: string): Judgement {
    const { height, view } = this.instance;
    if (this.reported !== judgement) this.context.notice({ type: 'refused', height, view, flaw });
    this.reported = judgement;
    return judgement;
  }
}
