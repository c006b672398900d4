// Each liar does its harm where a test can see it, and changes no client's answer.

import { equalBytes, isSignedReply, type Reply, verifyEd25519 } from '@strongkv/wire';
import { expect, test } from 'vitest';
import { put } from '../../packages/chaos/src/commands.js';
import { PATIENT, Rig } from '../support/chaos-rig.js';
import { eventually } from '../support/processes.js';

async function expectAccused({ observer }: Rig, id: string): Promise<void> {
  await eventually(async () => {
    expect((await observer.look()).map(({ accused }) => accused)).toEqual([[id], [id], [id]]);
  });
}

test('equivocate: every honest replica comes to hold evidence', async () => {
  const rig = await Rig.underLoad({ liars: ['equivocate'] });
  await rig.writes(10);
  await expectAccused(rig, 'replica-0');
  await rig.expectSound();
});

test.each(['silent', 'censor'] as const)('%s: the sender is replaced, and the put goes through', async (liar) => {
  const rig = await Rig.start({ liars: [liar] });
  const client = rig.testbed.connect();
  expect(await rig.load.call(client, put('first', '1'), PATIENT)).toBeDefined();
  await eventually(async () => expect((await rig.observer.look())[0]?.view).toBeGreaterThan(0));
  rig.load.start(4);
  await rig.writes(10);
  const [own] = (await client.status({ timeoutMs: liar === 'silent' ? 200 : 60_000 })).replicas;
  expect(own?.up).toBe(liar === 'censor');
  await rig.expectSound();
});

test('lie-to-clients: its truly signed, false replies are outvoted', async () => {
  const rig = await Rig.underLoad({ liars: ['lie-to-clients'] });
  const { cluster } = rig.testbed;
  const { connection } = rig.testbed.connect();
  const lies: Reply[] = [];
  const truths: Reply[] = [];
  connection.observe((replica, event) => {
    if (event.type === 'message' && event.message.type === 'reply') (replica === 0 ? lies : truths).push(event.message);
  });
  await eventually(async () => {
    await rig.load.call({ connection }, put('mine', `${rig.load.nowMs}`));
    const contradicts = (lie: Reply, truth: Reply): boolean =>
      equalBytes(lie.requestHash, truth.requestHash) &&
      lie.height === truth.height &&
      !equalBytes(lie.outcomes, truth.outcomes);
    const lie = lies.find((each) => truths.some((truth) => contradicts(each, truth)));
    const [liar] = cluster.members;
    expect(lie && liar && isSignedReply(cluster.id, lie, liar.publicKey, verifyEd25519)).toBe(true);
  });
  await rig.writes(20);
  await rig.expectSound();
});

test('late-relay: of three replicas at feature version 1, it denies the others their early stop', async () => {
  const rig = await Rig.underLoad({ replicas: 3, featureVersion: 1, liars: [undefined, undefined, 'late-relay'] });
  await rig.writes(2);
  const fullEndings = async (): Promise<number> => (await rig.observer.look())[0]?.fullEndings ?? Number.NaN;
  const before = await eventually(async () => {
    const endings = await fullEndings();
    expect(endings).not.toBeNaN();
    return endings;
  });
  await eventually(async () => expect(await fullEndings()).toBeGreaterThan(before + 3));
  await rig.expectSound();
});

test('replay: its blocks hold old requests, which do not run again', async () => {
  const rig = await Rig.underLoad({ liars: ['replay'], logLevel: 'debug', deltaMs: 400 });
  await rig.writes(10);
  await eventually(() => {
    const counts = [...rig.logOf(1).matchAll(/"requests":(\d+)/g)].map(([, count]) => Number(count));
    expect(counts.reduce((sum, count) => sum + count, 0)).toBeGreaterThan(rig.load.history.length + 20);
  });
  await rig.expectSound();
});

test('garbage: its links are dropped', async () => {
  const rig = await Rig.underLoad({ liars: ['garbage'] });
  await eventually(() => expect(rig.logOf(1)).toMatch(/"from":"replica-0","reason":"malformed.*broke the protocol/));
  await rig.writes(20);
  await rig.expectSound();
});

test('flood: writes go on', async () => {
  const rig = await Rig.underLoad({ liars: [undefined, undefined, undefined, 'flood'], deltaMs: 500 });
  await expectAccused(rig, 'replica-3');
  await eventually(() => expect(rig.testbed.network.bytesBetween(3, 0)).toBeGreaterThan(8 * 2 ** 20));
  await rig.writes(10);
  await rig.expectSound();
});

test('forge-log: a peer that catches up refuses the lie, and uses another', async () => {
  const rig = await Rig.create({ liars: ['forge-log'] });
  const { testbed } = rig;
  await testbed.start(testbed.subjects.slice(0, 3));
  rig.load.start(4);
  await rig.writes(10);
  const lift = testbed.network.impair({ from: [1, 2], to: [3], effect: 'reset' });
  await testbed.subject(3).start();
  await eventually(() => expect(rig.logOf(3)).toMatch(/"from":"replica-0","reason":"a fetched commit certificate/));
  lift();
  await rig.expectSound();
});

test('two of three that lie to clients are too many, and the checker sees it', async () => {
  const rig = await Rig.underLoad({ replicas: 3, liars: ['lie-to-clients', 'lie-to-clients'] });
  await rig.writes(5);
  await rig.load.stop();
  expect(rig.load.check().verdict).toBe('violation');
});
