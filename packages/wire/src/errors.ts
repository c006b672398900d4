export const ERROR_CODES = [
  'INVALID_ARGUMENT',
  'TOO_LARGE',
  'UNAUTHENTICATED',
  'PERMISSION_DENIED',
  /** Nothing changed. */
  'UNAVAILABLE',
  /** A write that may have happened. */
  'OUTCOME_UNKNOWN',
  'COMPACTED',
  'LEASE_NOT_FOUND',
  'QUOTA_EXCEEDED',
] as const;

export type ErrorCode = (typeof ERROR_CODES)[number];

export function isErrorCode(code: string): code is ErrorCode {
  return ERROR_CODES.some((known) => known === code);
}

/** An error meant for users. Its message is one line that names the cause and, where there is one, the remedy. */
export class StrongKvError extends Error {
  override readonly name = 'StrongKvError';
  readonly code: ErrorCode;
  /** Tells apart causes that share a code. */
  readonly reason: string | undefined;

  constructor(code: ErrorCode, message: string, options: { cause?: unknown; reason?: string } = {}) {
    super(message, 'cause' in options ? { cause: options.cause } : undefined);
    this.code = code;
    this.reason = options.reason;
  }
}

/** Bytes that no honest party would have sent: undecodable, over a limit, or wrongly signed. */
export class ProtocolViolation extends Error {
  override readonly name = 'ProtocolViolation';
}

/** For our own invariants alone. Asserting on what a peer sent would let a liar crash us. */
export function invariant(condition: unknown, expectation: string): asserts condition {
  if (!condition) throw new Error(`broken invariant: ${expectation}`);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
