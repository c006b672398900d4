import { FAILURE_REASONS, type FailureReason, type RefusalReason, StrongKvError } from '@strongkv/wire';

export type Response =
  | { readonly type: 'answer'; readonly height: number /** Encoded Outcomes. */; readonly outcomes: Uint8Array }
  | { readonly type: 'refusal'; readonly reason: RefusalReason };

export function refusal(reason: RefusalReason): Response {
  return { type: 'refusal', reason };
}

/** Whether a later state could take the request that this one refuses for want of a grant, or of time. */
export function mayPassLater(response: Response): boolean {
  return response.type === 'refusal' && (response.reason === 'UNKNOWN_KEY' || response.reason === 'TOO_EARLY');
}

/**
 * Thrown to end a command and undo it. The message never quotes a key or a value. It is part of the result that
 * replicas agree on, so rewording it takes a new feature version.
 */
export function failure(reason: FailureReason, message: string): StrongKvError {
  return new StrongKvError(FAILURE_REASONS[reason], message, { reason });
}

/**
 * Thrown to undo a command that would pass a limit only because of entries that are yet to be swept. It is answered as
 * skipped, so its client sends it again.
 */
export class CommandPostponed extends Error {}
