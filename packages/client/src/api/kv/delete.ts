// Deleting a range: in one revision, or in parts if it may be too large for that.
import { copyBytes, type Delete, type KeyRange, type Range, StrongKvError } from '@strongkv/wire';
import type { DeleteResult, Entry } from '../../types/index.js';
import type { Fields } from '../arguments.js';
import { type CallRunner, resultAs } from '../call-runner.js';
import { deleteResult } from './operations.js';

const isTooLarge = (error: unknown): error is StrongKvError =>
  error instanceof StrongKvError && (error.reason === 'change-too-large' || error.reason === 'result-too-large');

export async function deleteAtOnce(runner: CallRunner, command: Delete, options: Fields): Promise<DeleteResult> {
  try {
    return await run(runner, command, options);
  } catch (error) {
    if (!isTooLarge(error)) throw error;
    const advice = 'the option inParts, or "strongkv del --in-parts", takes several revisions for it';
    throw new StrongKvError(error.code, `${error.message} (${advice})`, { reason: error.reason });
  }
}

/** Each part is what one page of a read covers, which fits a delete at every feature version. */
export async function deleteInParts(runner: CallRunner, command: Delete, options: Fields): Promise<DeleteResult> {
  const { wantPrevious } = command;
  const previous: Entry[][] = [];
  let deleted = 0;
  // The caller may reuse its arguments meanwhile.
  let left: KeyRange = { start: copyBytes(command.range.start), end: copyBytes(command.range.end) };
  try {
    for (let limit = 0; ; ) {
      const { outcome } = await runner.run(pageOf(left, limit, wantPrevious), options);
      const { rest, count } = resultAs('range', outcome.result);
      const range = rest ? { start: left.start, end: rest.start } : left;
      const part = await run(runner, { range, wantPrevious }, options).catch((error: unknown) => {
        if (!isTooLarge(error) || limit === 1) throw error;
      });
      // Without a result, others have written into the part since it was read.
      limit = part ? 0 : Math.max(1, Math.floor(count / 2));
      if (!part) continue;
      deleted += part.deleted;
      previous.push(part.previous);
      if (!rest) return { revision: part.revision, deleted, previous: previous.flat() };
      left = rest;
    }
  } catch (error) {
    throw deleted > 0 && error instanceof StrongKvError ? afterParts(error, deleted) : error;
  }
}

async function run(runner: CallRunner, command: Delete, options: Fields): Promise<DeleteResult> {
  const { outcome } = await runner.run({ type: 'delete', ...command }, options);
  return { revision: outcome.revision, ...deleteResult(resultAs('delete', outcome.result)) };
}

/** With values only if they will have to fit the delete's result too. */
function pageOf(range: KeyRange, limit: number, withValues: boolean): { type: 'range' } & Range {
  const options = { reverse: false, keysOnly: !withValues, countOnly: false };
  return { type: 'range', range, revision: 0, limit, sortBy: 'BY_KEY', ...options };
}

/** UNAVAILABLE would say that nothing has changed. */
function afterParts({ code, message, reason }: StrongKvError, deleted: number): StrongKvError {
  const progress = `earlier parts deleted ${deleted} of the keys, and the same call deletes the rest`;
  return new StrongKvError(code === 'UNAVAILABLE' ? 'OUTCOME_UNKNOWN' : code, `${message} (${progress})`, { reason });
}
