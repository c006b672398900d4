// Deleting in parts, against a store that says what the test wants.

import { StrongKvError, toByteString, utf8 } from '@strongkv/wire';
import { expect, test } from 'vitest';
import { deleteInParts } from '../src/api/kv/delete.js';

const TOO_LARGE = new StrongKvError('TOO_LARGE', 'too large', { reason: 'change-too-large' });

const page = (count: number, rest?: string) => ({
  type: 'range',
  count,
  rest: rest && { start: utf8(rest), end: utf8('z') },
});
const deleted = (count: number) => ({ type: 'delete', deleted: count, previous: [] });

/** Deletes from "a" up to "z", and notes what that asks. */
function deleteWith(answers: object[], asked: string[] = []) {
  const run = async ({ type, range, limit = 0 }) => {
    asked.push(`${type} ${toByteString(range.start)}-${toByteString(range.end)} ${limit || ''}`.trim());
    const answer = answers.shift();
    if (answer instanceof Error) throw answer;
    return { outcome: { result: answer, revision: asked.length } };
  };
  return deleteInParts({ run }, { range: { start: utf8('a'), end: utf8('z') }, wantPrevious: false }, {});
}

test('a part that has grown too large since it was read is read again, at half the length', async () => {
  const asked: string[] = [];
  const answers = [page(100, 'm'), TOO_LARGE, page(50, 'f'), deleted(70), page(9), deleted(9)];
  expect(await deleteWith(answers, asked)).toEqual({ deleted: 79, revision: 6, previous: [] });
  expect(asked).toEqual(['range a-z', 'delete a-m', 'range a-z 50', 'delete a-f', 'range f-z', 'delete f-z']);
});

test('it gives up on a part that is too large at one key', async () => {
  await expect(deleteWith([page(2, 'm'), TOO_LARGE, page(1, 'b'), TOO_LARGE])).rejects.toBe(TOO_LARGE);
});

test('a failure after some parts says how far it got, and never that nothing has changed', async () => {
  const down = new StrongKvError('UNAVAILABLE', 'no quorum', { reason: 'no-quorum' });
  await expect(deleteWith([down])).rejects.toBe(down);
  await expect(deleteWith([page(7, 'm'), deleted(7), down])).rejects.toMatchObject({
    code: 'OUTCOME_UNKNOWN',
    reason: 'no-quorum',
    message: expect.stringContaining('deleted 7 of the keys'),
  });
});
