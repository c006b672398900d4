// What every call has in common: its options, its receipt, and the turning of a failure into an error.

import {
  type Command,
  type ErrorCode,
  type Failure,
  type OperationResult,
  printable,
  type Result,
  StrongKvError,
} from '@strongkv/wire';
import type { Agreed, Terms } from '../core/ports.js';
import { UNREADABLE } from '../core/requests/no-result-errors.js';
import { defaultTimeoutMs } from '../defaults.js';
import { invalid, outcomeUnknown } from '../errors.js';
import { CLIENT_LIMITS } from '../limits.js';
import type { ClusterConnection } from '../links/cluster-connection.js';
import { type Fields, kindOf } from './arguments.js';
import { receiptOf } from './receipts/receipt.js';

export const WAIT_OPTIONS = ['signal', 'timeoutMs'] as const;
export const CALL_OPTIONS = [...WAIT_OPTIONS, 'onReceipt'] as const;

export function termsOf({ signal, timeoutMs, onReceipt }: Fields, unlessGivenMs: number): Terms {
  if (signal !== undefined && !(signal instanceof AbortSignal)) {
    throw invalid(`signal must be an AbortSignal, not ${kindOf(signal)}`);
  }
  if (timeoutMs !== undefined && !(typeof timeoutMs === 'number' && timeoutMs > 0)) {
    throw invalid(`timeoutMs must be a number above 0, or Infinity, not ${kindOf(timeoutMs)}`);
  }
  if (onReceipt !== undefined && typeof onReceipt !== 'function') {
    throw invalid(`onReceipt must be a function, not ${kindOf(onReceipt)}`);
  }
  return { signal, timeoutMs: timeoutMs ?? unlessGivenMs, alone: onReceipt !== undefined };
}

export class CallRunner {
  constructor(
    readonly connection: ClusterConnection,
    private readonly timeoutMs: number | undefined,
  ) {}

  termsOf(options: Fields): Terms {
    const terms = termsOf(options, this.timeoutMs ?? defaultTimeoutMs(this.connection.cluster));
    // A timeout that somebody has set is kept to. The default gives way to a slow line.
    const isDefault = options.timeoutMs === undefined && this.timeoutMs === undefined;
    return isDefault ? { ...terms, maxTimeoutMs: CLIENT_LIMITS.congestedTimeoutMs } : terms;
  }

  /** Throws if the command failed. */
  async run(command: Command, options: Fields): Promise<Agreed> {
    const { onReceipt } = options;
    const agreed = await this.connection.submit(command, this.termsOf(options));
    if (typeof onReceipt === 'function') onReceipt(receiptOf(this.connection.cluster, agreed.proof));
    const { result } = agreed.outcome;
    if (result.type !== 'failure') return agreed;
    throw errorOfFailure(result);
  }
}

/** A newer replica may use a code that this release does not know, and it is passed on as it is. */
export function errorOfFailure({ code, message, reason }: Failure): StrongKvError {
  return new StrongKvError(code as ErrorCode, printable(message), { reason });
}

/** A result of another type than its command's takes a majority of liars, or replicas of a later protocol. */
export function resultAs<Type extends Result['type']>(
  type: Type,
  result: Result | OperationResult,
): Extract<Result, { type: Type }> {
  if (result.type !== type) throw outcomeUnknown(UNREADABLE);
  return result as Extract<Result, { type: Type }>;
}
