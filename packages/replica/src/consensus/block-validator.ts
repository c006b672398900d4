// Rule 3: whether a block is acceptable.
import { type Block, equalBytes, type Instance } from '@strongkv/wire';
import { whyInvalid } from './block-rules.js';
import type { Candidate } from './broadcast-instance.js';
import type { ConsensusContext } from './context.js';
import type { Parent } from './events.js';
import type { HardState } from './hard-state.js';

export type ValidationResult = 'acceptable' | 'invalid' | 'untimely' | 'locked elsewhere';

/** Judges the first block of one instance. The costly part runs once, though the question comes up often. */
export class BlockValidator {
  timelyAtMs: number | undefined;
  private isValid: boolean | undefined;
  private reported: ValidationResult | undefined;

  constructor(
    private readonly context: ConsensusContext,
    private readonly hardState: HardState,
    private readonly instance: Instance,
  ) {}

  validate(candidate: Candidate, block: Block, parent: Parent): ValidationResult {
    const { cluster, mempool, clock, now } = this.context;
    if (this.isValid === undefined) {
      const reason = whyInvalid(block, parent, cluster, mempool);
      this.isValid = reason === undefined;
      if (reason !== undefined) this.refuse('invalid', reason);
    }
    if (!this.isValid) return 'invalid';

    const { lock } = this.hardState;
    const { justification, heardAt } = candidate;
    // A certified block was timely when it was first proposed, and cannot be stamped anew.
    if (lock && equalBytes(lock.block.hash, block.hash)) return 'acceptable';
    if (justification && this.hardState.outranksLock(justification)) return 'acceptable';
    if (lock) return this.refuse('locked elsewhere', 'we are locked on another block');
    const rejection = clock.checkTime(block.header, parent, now, heardAt);
    this.timelyAtMs = rejection?.untilMs;
    return rejection ? this.refuse('untimely', rejection.reason) : 'acceptable';
  }

  private refuse(result: ValidationResult, reason: string): ValidationResult {
    const { height, view } = this.instance;
    if (this.reported !== result) this.context.notice({ type: 'refused', height, view, reason: reason });
    this.reported = result;
    return result;
  }
}
