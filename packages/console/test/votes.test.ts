// The console calls a replica a liar only on the strength of signatures.

import { randomBytes } from '@strongkv/wire';
import { expect, test } from 'vitest';
import { Members, stranger } from '../../client/test/support/members.js';
import { CONSOLE_LIMITS } from '../src/limits.js';
import { ReplyRecorder } from '../src/reply-recorder.js';

const members = new Members([1, 2, 3, 4]);
const requestHash = randomBytes(32);

/** Replicas 0 to 2 have answered "deleted 1", unless fewer are asked for. */
function afterHonestAnswers(count = 3) {
  let observer: (replica: number, event: object) => void;
  const votes = new ReplyRecorder({ cluster: members.cluster, connection: { observe: (given) => (observer = given) } });
  const answer = (replica: number, deleted: number, fields = {}, signer = members.signers[replica]): void => {
    const outcomes = [{ revision: 2, result: { type: 'delete', deleted, previous: [] } }];
    observer(replica, { type: 'message', message: members.reply(signer, { requestHash, ...fields }, outcomes) });
  };
  for (let replica = 0; replica < count; replica++) answer(replica, 1);
  const outvoted = (): string[] => {
    votes.count();
    return [...votes.outvoted];
  };
  return { votes, answer, outvoted, drop: (replica: number) => observer(replica, { type: 'down' }) };
}

test('another answer at the same height is a lie, whose record outlasts the link', () => {
  const { votes, answer, outvoted, drop } = afterHonestAnswers();
  answer(3, 7);
  expect(outvoted()).toEqual(['replica-3']);
  expect(votes.answers.get('replica-0')).toEqual({ text: 'deleted 1', isFalse: false });
  drop(3);
  expect(outvoted()).toEqual([]);
  expect([...votes.falseAnswers.values()]).toEqual([
    { id: 'replica-3', height: 1, lie: 'deleted 7', truth: 'deleted 1', backers: 3 },
  ]);
});

test.each([
  ['at another height', { height: 2 }],
  ['in the other mode', { ordered: false }],
  ['that it has not signed', {}, stranger],
])('an answer %s convicts nobody', (_, fields, signer) => {
  const { answer, outvoted } = afterHonestAnswers();
  answer(3, 7, fields, signer);
  expect(outvoted()).toEqual([]);
});

test('a liar that repeats itself is no majority', () => {
  const { answer, outvoted } = afterHonestAnswers(1);
  for (let count = 0; count < 3; count++) answer(3, 7);
  expect(outvoted()).toEqual([]);
});

test("a flood of replies does not push out the others'", () => {
  const { answer, outvoted } = afterHonestAnswers();
  for (let count = 0; count < 4 * CONSOLE_LIMITS.repliesPerReplica; count++) answer(3, 7, { height: count + 2 });
  answer(3, 7);
  expect(outvoted()).toEqual(['replica-3']);
});
