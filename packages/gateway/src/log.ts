// What the gateway logs of failed calls and refused connections.

import { messageOf } from '@strongkv/wire';
import type { Logger } from 'pino';
import type { EtcdError } from './errors.js';
import { Status, statusName } from './status.js';

const QUIET_MS = 1000;

/** The failures that an operator can mend. All others are the client's business. */
const LOGGED_STATUSES: ReadonlySet<Status> = new Set([
  Status.Unavailable,
  Status.Unauthenticated,
  Status.ResourceExhausted,
  Status.Internal,
]);

/** In an outage every call fails, so each status gets at most one line a second. */
export function failureLog(log: Logger): (error: EtcdError) => void {
  const quietUntilMs = new Map<Status, number>();
  return ({ code, message, cause }) => {
    const nowMs = performance.now();
    const isOldToken = code === Status.Unauthenticated && cause === undefined;
    if (!LOGGED_STATUSES.has(code) || isOldToken || nowMs < (quietUntilMs.get(code) ?? 0)) return;
    quietUntilMs.set(code, nowMs + QUIET_MS);
    const fields = {
      status: statusName(code)
        .replace(/\B(?=[A-Z])/g, '_')
        .toUpperCase(),
      answer: message,
      cause: cause && messageOf(cause),
    };
    log.warn(code === Status.Internal ? { ...fields, err: cause } : fields, 'a call failed');
  };
}

export function refusalLog(log: Logger): (reason: string) => void {
  let quietUntilMs = 0;
  return (reason) => {
    if (performance.now() < quietUntilMs) return;
    quietUntilMs = performance.now() + QUIET_MS;
    log.warn({ reason }, 'refused a connection');
  };
}
