// Errors as etcd gives them. Clients match on both the status code and the text.
import { status } from '@grpc/grpc-js';
import { type FailureReason, messageOf, StrongKvError } from '@strongkv/wire';

export class EtcdError extends Error {
  constructor(
    readonly code: status,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

const ERRORS = {
  'empty-key': [status.INVALID_ARGUMENT, 'key is not provided'],
  'key-not-found': [status.INVALID_ARGUMENT, 'key not found'],
  'value-provided': [status.INVALID_ARGUMENT, 'value is provided'],
  'lease-provided': [status.INVALID_ARGUMENT, 'lease is provided'],
  'duplicate-key': [status.INVALID_ARGUMENT, 'duplicate key given in txn request'],
  'too-many-operations': [status.INVALID_ARGUMENT, 'too many operations in txn request'],
  'invalid-sort': [status.INVALID_ARGUMENT, 'invalid sort option'],
  'request-too-large': [status.INVALID_ARGUMENT, 'request is too large'],
  compacted: [status.OUT_OF_RANGE, 'mvcc: required revision has been compacted'],
  'future-revision': [status.OUT_OF_RANGE, 'mvcc: required revision is a future revision'],
  'no-space': [status.RESOURCE_EXHAUSTED, 'mvcc: database space exceeded'],
  'lease-not-found': [status.NOT_FOUND, 'requested lease not found'],
  'lease-exists': [status.FAILED_PRECONDITION, 'lease already exists'],
  'lease-ttl-too-large': [status.OUT_OF_RANGE, 'too large lease TTL'],
  'permission-denied': [status.PERMISSION_DENIED, 'permission denied'],
  'queue-full': [status.RESOURCE_EXHAUSTED, 'too many requests'],
  'no-quorum': [status.UNAVAILABLE, 'no leader'],
  /** As in etcd, a write that gets this may or may not take effect. */
  timeout: [status.UNAVAILABLE, 'request timed out'],
  closed: [status.UNAVAILABLE, 'server stopped'],
} as const satisfies Record<string, readonly [status, string]>;

type ErrorName = keyof typeof ERRORS;

export function etcdError(name: ErrorName, cause?: unknown): EtcdError {
  const [code, text] = ERRORS[name];
  return new EtcdError(code, `etcdserver: ${text}`, { cause });
}

/** For an error that etcd does not have. */
export function gatewayError(code: status, message: string, cause?: unknown): EtcdError {
  return new EtcdError(code, `strongkv: ${message}`, { cause });
}

export function hasReason(error: unknown, reason: FailureReason): boolean {
  return error instanceof StrongKvError && error.reason === reason;
}

export function toEtcdError(error: unknown): EtcdError {
  if (error instanceof EtcdError) return error;
  if (!(error instanceof StrongKvError)) return gatewayError(status.INTERNAL, messageOf(error), error);
  const { code, reason, message } = error;
  // Before the reason, which an unknown outcome shares with calls that changed nothing.
  if (code === 'OUTCOME_UNKNOWN') return etcdError('timeout', error);
  if (reason !== undefined && Object.hasOwn(ERRORS, reason)) return etcdError(reason as ErrorName, error);
  if (code === 'TOO_LARGE' && reason === undefined) return etcdError('request-too-large', error);
  if (code === 'UNAUTHENTICATED') return gatewayError(status.UNAUTHENTICATED, message, error);
  return gatewayError(code === 'UNAVAILABLE' ? status.UNAVAILABLE : status.INVALID_ARGUMENT, message, error);
}
