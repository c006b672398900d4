import { BackupRestorer, recall, signAttestation } from '@strongkv/state';
import { runNow } from '@strongkv/storage';
import {
  type Cluster,
  clusterOf,
  DEFAULT_SETTINGS,
  EMPTY,
  HeadRecord,
  type OpenedRequest,
  type Signer,
} from '@strongkv/wire';
import { expect, test } from 'vitest';
import { put } from './commands.js';
import { ADMIN, ALICE, BOB, Machine, signerOf } from './machine.js';

const MEMBERS = [10, 11, 12, 13].map(signerOf);
const [RIGHT, WRONG] = [new Uint8Array(32).fill(1), new Uint8Array(32).fill(2)];

function fourMembers(checkpointBytes: number = DEFAULT_SETTINGS.checkpointBytes, admin: Signer = ADMIN): Cluster {
  const members = MEMBERS.map(({ publicKey }, index) => ({ id: `r${index}`, publicKey, address: `h:${index + 1}` }));
  const settings = { ...DEFAULT_SETTINGS, members, faults: 1, checkpointBytes };
  return clusterOf({ nonce: new Uint8Array(16), settings, admins: [admin.publicKey] });
}

function word(
  { cluster, head }: Machine,
  signer: number | Signer,
  hash = RIGHT,
  height = head.checkpointHeight,
): OpenedRequest {
  return signAttestation(cluster, typeof signer === 'number' ? signerOf(10 + signer) : signer, { height, hash });
}

const certify = (machine: Machine): unknown => machine.block(...[0, 1, 2].map((index) => word(machine, index)));

test('a checkpoint is certified by Q members with one hash, each counted once, and is then announced', () => {
  const machine = new Machine(fourMembers());
  expect(machine.run({ type: 'checkpoint' })).toEqual({ type: 'checkpoints', begunHeight: 1 });
  machine.block(word(machine, 0), word(machine, 0), word(machine, 1, WRONG), word(machine, 1), word(machine, 2));
  machine.block(word(machine, ADMIN), word(machine, 3, RIGHT, 2));
  expect([machine.head.certified, machine.head.dueAtMs]).toEqual([undefined, undefined]);

  machine.block(word(machine, 3));
  expect(machine.head).toMatchObject({ certified: { height: 1, hash: RIGHT }, announced: undefined, dueAtMs: 0 });
  machine.block();
  expect(machine.head).toMatchObject({ announced: { height: 1, hash: RIGHT }, dueAtMs: undefined });
});

test('an attestation waits for a block only while it can count', () => {
  const machine = new Machine(fourMembers());
  const waits = (request: OpenedRequest): boolean =>
    runNow(recall(machine.cluster, machine.head, request, machine.nowMs), machine.store) === undefined;
  expect(waits(word(machine, 0, RIGHT, 1))).toBe(true);
  machine.run({ type: 'checkpoint' });
  machine.block(word(machine, 0));
  expect([0, 1, ADMIN].map((signer) => waits(word(machine, signer)))).toEqual([false, true, false]);
  certify(machine);
  expect(waits(word(machine, 3))).toBe(false);
});

test('t+1 members who have lost the certified snapshot bring on one new checkpoint, and t do not', () => {
  const machine = new Machine(fourMembers());
  const loss = (signer: Signer): OpenedRequest =>
    signAttestation(machine.cluster, signer, { height: 1, hash: RIGHT }, 'lost');
  const [first, second, ...others] = MEMBERS.map(loss) as [OpenedRequest, OpenedRequest];
  machine.run({ type: 'checkpoint' });
  machine.block(first, second, ...others);
  expect(machine.head).toMatchObject({ checkpointHeight: 1, certified: undefined });
  certify(machine);
  machine.block();
  machine.block(first, first, loss(ADMIN), word(machine, 3));
  expect(machine.head.checkpointHeight).toBe(1);

  machine.block(second);
  const { height } = machine.head;
  machine.block(...others);
  expect(machine.head).toMatchObject({ checkpointHeight: height, certified: { height: 1 } });
});

test('only an admin of the whole store takes or inspects a checkpoint', () => {
  const machine = new Machine(fourMembers());
  machine.run({ type: 'grant', publicKey: ALICE.publicKey, role: 'ADMIN', prefix: Uint8Array.of(1) });
  expect(machine.verdict({ type: 'checkpoint' }, ALICE)).toBe('permission-denied');
  expect(machine.verdict({ type: 'inspectCheckpoints' }, ALICE)).toBe('permission-denied');
  expect(machine.head.checkpointHeight).toBe(0);
});

test('checkpoints come as the log outweighs the state, and their own blocks bring on no more', () => {
  const machine = new Machine(fourMembers(256));
  machine.load(Array.from({ length: 100 }, (_, index) => put(`key${index}`, 'x'.repeat(1000))));
  machine.run({ type: 'checkpoint' });
  certify(machine);
  const { checkpointHeight, checkpointLogBytes, usedBytes } = machine.head;
  while (machine.head.checkpointHeight === checkpointHeight) machine.run({ type: 'listLeases' });
  expect((machine.head.checkpointLogBytes - checkpointLogBytes) / usedBytes).toBeCloseTo(1, 1);

  const small = new Machine(fourMembers(256));
  small.run(put('a', 'b'));
  for (const index of [0, 1, 2, 3]) small.block(word(small, index));
  expect(small.head).toMatchObject({ checkpointHeight: 1, announced: { height: 1 }, dueAtMs: undefined });
});

test('a restored state has the data and the grants, a new admin in place of the first, and no sessions', () => {
  const machine = new Machine(fourMembers());
  machine.run(put('a', 'b'));
  machine.run({ type: 'grant', publicKey: ALICE.publicKey, role: 'ADMIN', prefix: EMPTY });
  const restoration = new BackupRestorer(machine.cluster.genesis.admins);
  restoration.inspect(machine.rows());
  const rows = [
    ...restoration.carriedOver(machine.rows()),
    ...restoration.newRows(fourMembers(256, BOB), machine.head),
  ];

  const twin = new Machine(fourMembers(256, BOB));
  twin.block(
    twin.request([put('a', 'b'), { type: 'grant', publicKey: ALICE.publicKey, role: 'ADMIN', prefix: EMPTY }], {}, BOB),
  );
  const keysOf = (all: readonly { key: string }[]): string[] => all.map(({ key }) => key).sort();
  expect(keysOf(rows)).toEqual(keysOf(twin.rows().filter(({ key }) => !/^s[a-d]/.test(key))));
  const { revision, usedBytes, grantBytes, fullAdmins } = twin.head;
  expect(HeadRecord.decode(rows.find(({ key }) => key === 'sH')?.value ?? EMPTY)).toMatchObject({
    ...{ revision, usedBytes, grantBytes, fullAdmins },
    ...{ height: 0, blockHash: twin.cluster.id, rememberedBytes: 0, isCheckpointWanted: true },
  });
});
