import { copyBytes, type Operation, StrongKvError } from '@strongkv/wire';
import { invalid, unavailable } from '../../errors.js';
import { type Fields, integerOf } from '../arguments.js';
import { type CallRunner, resultAs } from '../call-runner.js';

type Put = Extract<Operation, { type: 'put' }>;

/** With the option `ttlMs`, gives a put a lease of its own, which nobody renews. */
export async function withTtl(runner: CallRunner, put: Put, fields: Fields): Promise<Put> {
  const { ttlMs, lease, signal, timeoutMs } = fields;
  if (ttlMs === undefined) return put;
  if (lease !== undefined) throw invalid('ttlMs cannot be combined with lease');
  const grant = { type: 'grantLease', id: 0n, ttlMs: integerOf(ttlMs, 'ttlMs', 1) } as const;
  // The caller may reuse its buffers while the lease is being granted.
  const own = { ...put, key: copyBytes(put.key), value: copyBytes(put.value) };
  const { outcome } = await runner.run(grant, { signal, timeoutMs }).catch((error: unknown) => {
    // A lease without keys changes nothing.
    if (!(error instanceof StrongKvError && error.code === 'OUTCOME_UNKNOWN')) throw error;
    throw unavailable({
      message: 'no lease was granted for the key: try again',
      reason: error.reason ?? 'timeout',
      cause: error,
    });
  });
  return { ...own, lease: resultAs('lease', outcome.result).id };
}
