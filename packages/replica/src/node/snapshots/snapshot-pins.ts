import type { Head } from '@strongkv/state';
import { REPLICA_LIMITS } from '../../limits.js';

/** A peer's replica number, or a client's session. */
export type Borrower = number | string;

interface Loan {
  readonly height: number;
  /** The end of the loan, however busy its borrower is. */
  readonly untilLogBytes: number;
  untilMs: number;
}

/**
 * A snapshot that somebody is fetching stays, with the log after it, though a newer one is certified. Otherwise a
 * transfer under load could be overtaken again and again. A loan is limited, so a liar cannot stop the pruning.
 */
export class SnapshotPins {
  private readonly loans = new Map<Borrower, Loan>();

  /** Each borrower has one. Asking again for the same snapshot does not extend its limit. */
  lend(borrower: Borrower, height: number, head: Head, nowMs: number): void {
    const { loans, loanLogBytes, loanStates } = REPLICA_LIMITS;
    const held = this.loans.get(borrower);
    const hasRoom = held !== undefined || typeof borrower === 'number' || this.loans.size < loans;
    if (held?.height === height || !hasRoom) return;
    const untilLogBytes = head.logBytes + Math.max(loanLogBytes, loanStates * head.usedBytes);
    this.loans.set(borrower, { height, untilLogBytes, untilMs: nowMs });
    this.renew(borrower, nowMs);
  }

  renew(borrower: Borrower, nowMs: number): void {
    const loan = this.loans.get(borrower);
    if (loan) loan.untilMs = nowMs + REPLICA_LIMITS.loanIdleMs;
  }

  end(borrower: Borrower): void {
    this.loans.delete(borrower);
  }

  /** The heights of the snapshots that are still lent. */
  heights(head: Head, nowMs: number): number[] {
    for (const [borrower, { untilMs, untilLogBytes }] of this.loans) {
      if (nowMs > untilMs || head.logBytes > untilLogBytes) this.end(borrower);
    }
    return [...this.loans.values()].map(({ height }) => height);
  }
}
