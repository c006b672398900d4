import { type Commit, randomBytes, settingsOf, statementBytes, type Vote, withSettings } from '@strongkv/wire';
import { expect, it } from 'vitest';
import { CLUSTER, signerOf } from '../../wire/test/support.js';
import { checkEvidenceFile, toEvidenceFile } from '../src/files/evidence-file.js';

/** In epoch 1, the name replica-0 has passed to the key 7, which is the only member. */
const successor = { id: 'replica-0', publicKey: signerOf(7).publicKey, address: '127.0.0.1:1' };
const transition: Commit = {
  certificate: { statement: vote(0, 0).statement, signatures: [] },
  header: new Uint8Array(),
};
const origin = { previous: CLUSTER, transition, firstHeight: 10 };
const LATER = withSettings(CLUSTER, { ...settingsOf(CLUSTER), members: [successor], faults: 0 }, origin);

function vote(epoch: number, key: number): Vote {
  const statement = { kind: 'COMMIT', instance: { epoch, height: 5, view: 0 }, hash: randomBytes(32) } as const;
  return { statement, signature: { signer: 0, value: signerOf(key).sign(statementBytes(CLUSTER.id, statement)) } };
}

function fileOf(id: string, epoch: number, key: number): object {
  const evidence = { first: vote(epoch, key), second: vote(epoch, key) };
  return toEvidenceFile(CLUSTER.id, [{ accused: { id }, evidence }]);
}

it.each([
  ['replica-2', 0, 2],
  ['replica-0', 0, 0],
  ['replica-0', 1, 7],
])('evidence against %s in epoch %d is judged by that epoch', (accused, epoch, key) => {
  expect(checkEvidenceFile(LATER, fileOf(accused, epoch, key), 'f')).toMatchObject([{ accused, epoch }]);
});

it('a retired key cannot frame its successor', () => {
  expect(() => checkEvidenceFile(LATER, fileOf('replica-0', 1, 0), 'f')).toThrow('proves nothing');
});

it('a cluster file that is too old is named as the cause', () => {
  expect(() => checkEvidenceFile(CLUSTER, fileOf('replica-0', 1, 7), 'f')).toThrow('member refresh');
});
