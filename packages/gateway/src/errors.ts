// Errors as etcd gives them. Clients match on both the status code and the text.

import { type FailureReason, messageOf, StrongKvError } from '@strongkv/wire';
import { Status } from './status.js';

export class EtcdError extends Error {
  constructor(
    readonly code: Status,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

const ERRORS = {
  'empty-key': [Status.InvalidArgument, 'key is not provided'],
  'key-not-found': [Status.InvalidArgument, 'key not found'],
  'value-provided': [Status.InvalidArgument, 'value is provided'],
  'lease-provided': [Status.InvalidArgument, 'lease is provided'],
  'duplicate-key': [Status.InvalidArgument, 'duplicate key given in txn request'],
  'too-many-operations': [Status.InvalidArgument, 'too many operations in txn request'],
  'invalid-sort': [Status.InvalidArgument, 'invalid sort option'],
  'request-too-large': [Status.InvalidArgument, 'request is too large'],
  compacted: [Status.OutOfRange, 'mvcc: required revision has been compacted'],
  'future-revision': [Status.OutOfRange, 'mvcc: required revision is a future revision'],
  'no-space': [Status.ResourceExhausted, 'mvcc: database space exceeded'],
  'lease-not-found': [Status.NotFound, 'requested lease not found'],
  'lease-exists': [Status.FailedPrecondition, 'lease already exists'],
  'lease-ttl-too-large': [Status.OutOfRange, 'too large lease TTL'],
  'permission-denied': [Status.PermissionDenied, 'permission denied'],
  'auth-off': [Status.FailedPrecondition, 'authentication is not enabled'],
  'auth-failed': [Status.InvalidArgument, 'authentication failed, invalid user ID or password'],
  'no-user': [Status.InvalidArgument, 'user name is empty'],
  'invalid-token': [Status.Unauthenticated, 'invalid auth token'],
  'queue-full': [Status.ResourceExhausted, 'too many requests'],
  'no-quorum': [Status.Unavailable, 'no leader'],
  /** As in etcd, a write that gets this may or may not take effect. */
  timeout: [Status.Unavailable, 'request timed out'],
  closed: [Status.Unavailable, 'server stopped'],
} as const satisfies Record<string, readonly [Status, string]>;

type ErrorName = keyof typeof ERRORS;

export function etcdError(name: ErrorName, cause?: unknown): EtcdError {
  const [code, text] = ERRORS[name];
  return new EtcdError(code, `etcdserver: ${text}`, { cause });
}

/** For an error that etcd does not have. */
export function gatewayError(code: Status, message: string, cause?: unknown): EtcdError {
  return new EtcdError(code, `strongkv: ${message}`, { cause });
}

export function hasReason(error: unknown, reason: FailureReason): boolean {
  return error instanceof StrongKvError && error.reason === reason;
}

/** The store could not read or send so much in one command, which has changed nothing. */
export function needsPages(error: unknown): boolean {
  return hasReason(error, 'read-too-large') || hasReason(error, 'result-too-large');
}

export function toEtcdError(error: unknown): EtcdError {
  if (error instanceof EtcdError) return error;
  if (!(error instanceof StrongKvError)) return gatewayError(Status.Internal, messageOf(error), error);
  const { code, reason, message } = error;
  // Before the reason, which an unknown outcome shares with calls that changed nothing.
  if (code === 'OUTCOME_UNKNOWN') return etcdError('timeout', error);
  if (reason !== undefined && Object.hasOwn(ERRORS, reason)) return etcdError(reason as ErrorName, error);
  if (code === 'TOO_LARGE' && reason === undefined) return etcdError('request-too-large', error);
  if (code === 'UNAUTHENTICATED') return gatewayError(Status.Unauthenticated, message, error);
  return gatewayError(code === 'UNAVAILABLE' ? Status.Unavailable : Status.InvalidArgument, message, error);
}
