// Read, change and write, as one step: the write holds only if nothing came in between, and otherwise all is done again.
import type { Operation } from '@strongkv/wire';
import { now, sleep } from '../../deadline-timer.js';
import { invalid, unavailable } from '../../errors.js';
import { CLIENT_LIMITS, delayMs } from '../../limits.js';
import type { Entry, Updater } from '../../types/index.js';
import { type Fields, kindOf } from '../arguments.js';
import { type CallRunner, resultAs } from '../call-runner.js';
import { comparesOf } from './compare.js';
import { withTtl } from './expiring-put.js';
import { deleteOperation, getOperation, getResult, putOperation } from './operations.js';

const CONFLICT = { message: 'others kept changing the key first: raise timeoutMs, or try again', reason: 'conflict' };

export async function update(
  runner: CallRunner,
  key: Uint8Array,
  change: Updater,
  fields: Fields,
): Promise<Entry | undefined> {
  if (typeof change !== 'function') throw invalid(`the change must be a function, not ${kindOf(change)}`);
  const giveUpAtMs = now() + runner.termsOf(fields).timeoutMs;
  const read = getOperation(key, {});
  for (let conflicts = 0; ; conflicts++) {
    const entry = getResult(resultAs('range', (await runner.run(read, fields)).outcome.result));
    const value = await change(entry);
    if (value === undefined) return entry;

    const write = value === null ? deleteOperation(read.range, {}) : await putOver(runner, entry, key, value, fields);
    const compare = comparesOf({ key, modRevision: entry?.modRevision ?? 0 }, 'compare');
    const { outcome } = await runner.run({ type: 'txn', compare, success: [write, read], failure: [] }, fields);
    const [, written] = resultAs('txn', outcome.result).results;
    if (written) return getResult(resultAs('range', written));

    if (write.type === 'put' && fields.ttlMs !== undefined) {
      // It has no key, so if this fails it only stays until its time is over.
      await runner.run({ type: 'revokeLease', id: write.lease }, fields).catch(() => {});
    }
    // At random, or those who have met would meet again.
    const pauseMs = Math.random() * delayMs(CLIENT_LIMITS.retryAfterConflict, conflicts);
    if (now() + pauseMs >= giveUpAtMs) throw unavailable(CONFLICT);
    await sleep(pauseMs);
  }
}

/** A key keeps its lease, unless it is given another. */
async function putOver(
  runner: CallRunner,
  entry: Entry | undefined,
  key: Uint8Array,
  value: unknown,
  fields: Fields,
): Promise<Operation> {
  const put = await withTtl(runner, putOperation(key, value, fields), fields);
  return { ...put, keepLease: entry !== undefined && put.lease === 0n };
}
