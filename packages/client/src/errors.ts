import { printable, StrongKvError } from '@strongkv/wire';

export function invalid(message: string): StrongKvError {
  return new StrongKvError('INVALID_ARGUMENT', printable(message));
}

export function tooLarge(what: string, limitName: string, limit: number, remedy: string): StrongKvError {
  return new StrongKvError('TOO_LARGE', `${what}, over the limit ${limitName} (${limit}): ${remedy}`);
}

/** The end of a watch whose next revision is gone. */
export class CompactedError extends StrongKvError {
  constructor(
    revision: number,
    /** The oldest revision that a watch can start from. */
    readonly compactRevision: number,
  ) {
    const cause = `revision ${revision} has been compacted, and the oldest one left is ${compactRevision}`;
    super('COMPACTED', `${cause}: read the keys again, and watch from there`, { reason: 'compacted' });
  }
}

/** Why a call ends without a result. */
export interface Interruption {
  readonly message: string;
  readonly reason: string;
  readonly cause?: unknown;
}

export const CLOSED: Interruption = { message: 'the client was closed', reason: 'closed' };

export function aborted(cause: unknown): Interruption {
  return { message: 'the call was aborted', reason: 'aborted', cause };
}

export function unavailable({ message, ...options }: Interruption): StrongKvError {
  return new StrongKvError('UNAVAILABLE', message, options);
}

export function outcomeUnknown({ message, ...options }: Interruption): StrongKvError {
  return new StrongKvError('OUTCOME_UNKNOWN', `the write may or may not take effect: ${message}`, options);
}
