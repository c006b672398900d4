import type { ErrorCode } from '../errors.js';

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
