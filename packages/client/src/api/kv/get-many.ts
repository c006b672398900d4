import { copyBytes } from '@strongkv/wire';
import { invalid } from '../../errors.js';
import type { Entry } from '../../types/index.js';
import { type Fields, keyOf, kindOf } from '../arguments.js';
import { type CallRunner, resultAs } from '../call-runner.js';
import { getOperation, getResult } from './operations.js';

/** The reads share requests, so most see one revision. Those that saw an earlier one are read again at the latest. */
export async function getMany(runner: CallRunner, keys: unknown, fields: Fields): Promise<(Entry | undefined)[]> {
  if (!Array.isArray(keys)) throw invalid(`keys must be an array, not ${kindOf(keys)}`);
  const reads = Array.from(keys, (key, index) => getOperation(copyBytes(keyOf(key, `keys[${index}]`)), fields));
  const answers = await Promise.all(reads.map(async (read) => ({ read, ...(await runner.run(read, fields)).outcome })));
  const latest = answers.reduce((highest, { revision }) => Math.max(highest, revision), 0);
  return Promise.all(
    answers.map(async ({ read, revision, result }) => {
      const isAtLatest = read.revision !== 0 || revision === latest;
      const final = isAtLatest ? result : (await runner.run({ ...read, revision: latest }, fields)).outcome.result;
      return getResult(resultAs('range', final));
    }),
  );
}
