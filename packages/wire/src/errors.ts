export const ERROR_CODES = [
  'INVALID_ARGUMENT',
  'TOO_LARGE',
  'UNAUTHENTICATED',
  'PERMISSION_DENIED',
  /** The request changed nothing. */
  'UNAVAILABLE',
  /** The write may or may not have happened. */
  'OUTCOME_UNKNOWN',
  'COMPACTED',
  'LEASE_NOT_FOUND',
  'QUOTA_EXCEEDED',
] as const;

export type ErrorCode = (typeof ERROR_CODES)[number];

export function isErrorCode(code: string): code is ErrorCode {
  return ERROR_CODES.some((known) => known === code);
}

/** Every reason for which a command can fail, with its code. Programs match on these, so they never change. */
export const FAILURE_REASONS = {
  'empty-key': 'INVALID_ARGUMENT',
  'key-not-found': 'INVALID_ARGUMENT',
  'value-provided': 'INVALID_ARGUMENT',
  'lease-provided': 'INVALID_ARGUMENT',
  'duplicate-key': 'INVALID_ARGUMENT',
  'future-revision': 'INVALID_ARGUMENT',
  compacted: 'COMPACTED',
  'no-space': 'QUOTA_EXCEEDED',
  'lease-not-found': 'LEASE_NOT_FOUND',
  'lease-exists': 'INVALID_ARGUMENT',
  'lease-ttl-too-large': 'INVALID_ARGUMENT',
  'lease-full': 'TOO_LARGE',
  'queue-not-indexed': 'TOO_LARGE',
  'permission-denied': 'PERMISSION_DENIED',
  revoked: 'UNAUTHENTICATED',
  'unsound-public-key': 'INVALID_ARGUMENT',
  'grant-not-found': 'INVALID_ARGUMENT',
  'last-admin': 'INVALID_ARGUMENT',
  'too-many-grants': 'TOO_LARGE',
  'stale-epoch': 'INVALID_ARGUMENT',
  'bad-settings': 'INVALID_ARGUMENT',
  'key-too-large': 'TOO_LARGE',
  'result-too-large': 'TOO_LARGE',
  'read-too-large': 'TOO_LARGE',
  'change-too-large': 'TOO_LARGE',
} as const satisfies Record<string, ErrorCode>;

export type FailureReason = keyof typeof FAILURE_REASONS;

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

/** Use this only for our own invariants. Asserting on what a peer sent would let a liar crash us. */
export function invariant(condition: unknown, expectation: string): asserts condition {
  if (!condition) throw new Error(`broken invariant: ${expectation}`);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
