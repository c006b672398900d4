import { answerRead } from '@strongkv/state';
import { type Command, type Member, type Settings, settingsOf, settingsToJson, withSettings } from '@strongkv/wire';
import { expect, it } from 'vitest';
import { get, grant } from './commands.js';
import { ALICE, BOB, Machine, signerOf, testCluster } from './machine.js';

const replica = (seed: number): Member => ({
  id: `replica-${seed}`,
  publicKey: signerOf(seed).publicKey,
  address: `127.0.0.1:${seed}`,
});
const [MEMBER, OBSERVER, RETIRED, STRANGER] = [replica(9), replica(10), replica(11), replica(12)];
const SETTINGS: Settings = {
  ...settingsOf(testCluster()),
  members: [MEMBER],
  observers: [OBSERVER],
  featureVersion: 2,
};
const CLUSTER = withSettings({ ...testCluster(), allReplicas: [RETIRED] }, SETTINGS, undefined);

const change = (changes: Partial<Settings>, epoch = 0): Command => ({
  type: 'reconfigure',
  epoch,
  settings: { ...SETTINGS, ...changes },
});

it.each<[string, Partial<Settings>]>([
  ['a new observer', { observers: [OBSERVER, STRANGER] }],
  ['a promotion', { members: [MEMBER, OBSERVER], observers: [] }],
  ['an exchange of roles', { members: [OBSERVER], observers: [MEMBER] }],
  ['a new name and address', { members: [{ ...MEMBER, id: 'other', address: 'nowhere-0:0' }] }],
  ['other numbers', { deltaMs: 7, quotaBytes: 4096, featureVersion: 3 }],
])('accepts %s, and makes the next block due', (_name, changes) => {
  const machine = new Machine(CLUSTER);
  expect(machine.verdict(change(changes))).toBe('done');
  expect(machine.head).toMatchObject({ epoch: 0, dueAtMs: 0 });
  expect(settingsToJson(machine.head.nextSettings ?? SETTINGS)).toEqual(settingsToJson({ ...SETTINGS, ...changes }));
});

it.each<[string, Partial<Settings>]>([
  ['must be an observer before', { members: [MEMBER, STRANGER] }],
  ['was retired', { observers: [RETIRED] }],
  ['was retired', { members: [MEMBER, RETIRED] }],
  ['not a usable Ed25519 public key', { observers: [{ ...STRANGER, publicKey: new Uint8Array(32) }] }],
  ['needs 3 members', { faults: 1 }],
  ['members must be a list of 1', { members: [] }],
  ['publicKey repeats', { observers: [{ ...STRANGER, publicKey: MEMBER.publicKey }] }],
  ['address repeats', { observers: [{ ...STRANGER, address: MEMBER.address }] }],
  ['id repeats', { observers: [{ ...STRANGER, id: MEMBER.id }] }],
  ['deltaMs must be', { deltaMs: 0 }],
  ['can only rise', { featureVersion: 1 }],
])('refuses with "%s", and changes nothing', (problem, changes) => {
  const machine = new Machine(CLUSTER);
  const message = expect.stringContaining(problem);
  expect(machine.run(change(changes))).toMatchObject({ reason: 'bad-settings', message });
  expect(machine.head.nextSettings).toBeUndefined();
});

it('needs an admin of the whole store', () => {
  const machine = new Machine(CLUSTER);
  machine.load([grant(ALICE, 'ADMIN', 'team/'), grant(BOB, 'WRITE', '')]);
  for (const signer of [ALICE, BOB]) expect(machine.verdict(change({}), signer)).toBe('permission-denied');
});

it('takes one change in an epoch, and only one that names it', () => {
  const machine = new Machine(CLUSTER);
  expect(machine.verdict(change({ deltaMs: 1 }, 1))).toBe('stale-epoch');
  machine.block(machine.request([change({ deltaMs: 2 })]), machine.request([change({ deltaMs: 3 })]));
  expect(machine.head.nextSettings?.deltaMs).toBe(2);
});

it('ends reads that skip the log', () => {
  const machine = new Machine(CLUSTER);
  const read = (): unknown => machine.perform(answerRead(CLUSTER, machine.head, machine.request([get('a')]))).response;
  expect(read()).toMatchObject({ type: 'answer' });
  machine.run(change({}));
  expect(read()).toMatchObject({ type: 'refusal', reason: 'NEEDS_ORDER' });
});
