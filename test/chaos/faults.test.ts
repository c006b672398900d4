// Failures that have bitten other stores, on real processes.
import { spawnSync } from 'node:child_process';
import { readdir, readFile, rename, rm, stat, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ClientFlood, Nemesis, SeededRandom } from '@strongkv/chaos';
import { loadKey } from '@strongkv/client';
import { dial } from '@strongkv/replica';
import {
  type Channel,
  ClientMessage,
  fromKeyFile,
  generateKeyFile,
  invariant,
  type Signer,
  signRequest,
  verifyEd25519,
} from '@strongkv/wire';
import { expect, test } from 'vitest';
import { get, put, txn } from '../../packages/chaos/src/commands.js';
import { PATIENT, Rig } from '../support/chaos-rig.js';
import { defer } from '../support/cleanup.js';
import { eventually } from '../support/processes.js';

const MEGABYTE = 'x'.repeat(1_000_000);

test('replicas that are killed again and again under load come back with one digest', async () => {
  const rig = await Rig.underLoad();
  const random = new SeededRandom(1);
  for (let round = 0; round < 8; round++) {
    await rig.writes(3);
    // This picks a point within a block's life. Nothing depends on its length.
    await sleep(random.between(0, 20));
    const victims = random.shuffled(rig.testbed.subjects).slice(0, round % 4 === 3 ? 4 : random.between(1, 2));
    await Promise.all(victims.map((victim) => victim.kill()));
    await rig.testbed.start(victims);
  }
  await rig.writes(3);
  await rig.expectSound();
});

test('a write whose replies are lost runs once, and its client gets the first result', async () => {
  const rig = await Rig.start();
  const client = rig.testbed.connect();
  await client.put('k', 'old', PATIENT);
  const heightOf = async (replica: number): Promise<number> => {
    const metrics = await (await fetch(`http://${rig.addressOf(replica)}/metrics`)).text();
    return Number(/^strongkv_height (\d+)/m.exec(metrics)?.[1]);
  };
  const heights = (): Promise<number[]> => Promise.all([0, 1, 2, 3].map(heightOf));
  await eventually(async () => expect(await heights()).toEqual([1, 1, 1, 1]));

  const victims = [0, 1, 2, 3];
  const impairments = [{ from: victims, to: ['clients'], effect: 'stall' }] as const;
  const heal = await new Nemesis(rig.testbed).inject({ kind: 'lose-replies', victims, impairments });
  const writing = client.execute(put('k', 'new', { wantPrevious: true }), PATIENT);
  await eventually(async () => expect(await heights()).toEqual([2, 2, 2, 2]));
  await heal();
  expect(await writing).toMatchObject({ revision: 3, result: { previous: { version: 1 } } });
  expect(await client.get('k', PATIENT)).toMatchObject({ version: 2, modRevision: 3 });
});

test("one client's flood leaves the others' writes flowing", async () => {
  // A call's timeout grows with Δ, and here each call waits behind a full queue of the flood's.
  const rig = await Rig.underLoad({ deltaMs: 500 });
  const nemesis = new Nemesis(rig.testbed);
  await nemesis.enrolFlooder(rig.testbed.connect(), PATIENT);
  const heal = await nemesis.inject({ kind: 'client-flood', victims: [], impairments: [] });
  defer(heal);
  await eventually(() => expect(nemesis.flood.busyRefusals).toBeGreaterThan(100));
  await rig.writes(3);
  await heal();
  await rig.expectSound();
});

test("a full pool of one key's costly reads holds up neither another's write nor its own revocation", async () => {
  const rig = await Rig.start({ replicas: 1 });
  const admin = rig.testbed.connect();
  const key = generateKeyFile();
  await admin.access.grant(key.publicKey, { role: 'read' }, PATIENT);
  await Promise.all(Array.from({ length: 2000 }, (_, index) => admin.put(`a${index}`, '', PATIENT)));
  const scans = txn([], Array(20).fill(get(['a', 'b'], { countOnly: true })));
  const flood = new ClientFlood(admin.cluster, fromKeyFile(key, 'the key'));
  const stop = new AbortController();
  const flooding = flood.run(stop.signal, { requests: Array(20).fill({ commands: [scans], ordered: true }) });
  defer(() => Promise.all([stop.abort(), flooding]));
  await eventually(() => expect(flood.busyRefusals).toBeGreaterThan(0));

  // In order of arrival, each would wait for the pool's 512 blocks of work.
  // A survey waits only briefly, and gives no height for a replica that is too busy to answer in that time.
  const height = (): Promise<number> =>
    eventually(async () => (await admin.status(PATIENT)).replicas[0].height ?? expect.fail('it gave no height'));
  const before = await height();
  await admin.put('k', 'v', PATIENT);
  await admin.access.revoke(key.publicKey, PATIENT);
  expect((await height()) - before).toBeLessThan(256);
});

/** Shakes hands, and from then on only pings. */
async function deafLink(rig: Rig, signer: Signer, replica: number, channel: Channel): ReturnType<typeof dial> {
  const { cluster } = rig.testbed;
  const member = cluster.members[replica];
  invariant(member, 'the replica exists');
  const identity = { cluster, signer, self: -1, verify: verifyEd25519 };
  const link = await dial(
    identity,
    { ...member, address: rig.addressOf(replica) },
    channel,
    AbortSignal.timeout(60_000),
  );
  defer(() => link.close('the test is over'));
  return link;
}

test('a peer that stops reading is cut off, and catches up when it is back', async () => {
  const rig = await Rig.create({ deltaMs: 500 });
  const { testbed } = rig;
  await testbed.start(testbed.subjects.slice(0, 3));
  const key = await loadKey(join(testbed.subject(3).options.dataDir, 'replica.key'));
  const links = await Promise.all([0, 1, 2].map((replica) => deafLink(rig, key, replica, 'PEER')));
  const client = testbed.connect();
  let megabytes = 0;
  // The limit is 32 MiB. The rest is for the system's buffers.
  while (megabytes < 60 && links.every(({ isOpen }) => isOpen)) await client.put(`${++megabytes}`, MEGABYTE, PATIENT);
  await eventually(() => expect(links.some(({ isOpen }) => !isOpen)).toBe(true));
  expect(megabytes).toBeGreaterThan(30);
  await testbed.subject(3).start();
  await eventually(async () => expect(await rig.observer.areAlike()).toBe(true));
});

test('a client that stops reading is cut off, and the others go on', async () => {
  const rig = await Rig.start({ replicas: 1 });
  const client = rig.testbed.connect();
  const { cluster, signer } = client.connection;
  await client.put('large', MEGABYTE, PATIENT);
  const link = await deafLink(rig, signer, 0, 'CLIENT');
  const origin = { clusterId: cluster.id, clientKey: signer.publicKey, session: new Uint8Array(16), releaseBelow: 0 };
  for (let sequence = 1; sequence <= 100; sequence++) {
    const request = { ...origin, sequence, expiresAtMs: Date.now() + 60_000, commands: [get('large')] };
    link.send(ClientMessage.encode({ type: 'submit', request: signRequest(request, signer).signed, ordered: false }));
  }
  await eventually(() => expect(link.isOpen).toBe(false));
  expect(await client.put('after', '1', PATIENT)).toHaveProperty('revision');
  expect(rig.testbed.subject(0).crashes).toEqual([]);
});

const DAMAGES: Record<string, [suffix: string, damage: (file: string) => Promise<void>]> = {
  'a truncated log': ['.log', async (file) => truncate(file, (await stat(file)).size >> 1)],
  'a flipped bit in a table': [
    '.ldb',
    async (file) => {
      const bytes = await readFile(file);
      const middle = bytes.length >> 1;
      bytes.writeUInt8(bytes.readUInt8(middle) ^ 4, middle);
      await writeFile(file, bytes);
    },
  ],
};

test.each(Object.entries(DAMAGES))(
  '%s is repaired in the state; in the journal it keeps the replica from starting, and names the remedy',
  async (_, [suffix, damage]) => {
    const rig = await Rig.underLoad();
    const victim = rig.testbed.subject(3);
    await eventually(async () =>
      expect((await rig.observer.look()).find(({ id }) => id === 'replica-3')?.height).toBeGreaterThan(10),
    );
    const killAndDamage = async (database: string): Promise<void> => {
      // LevelDB turns its log into a table when it opens.
      if (suffix === '.ldb') await victim.kill().then(() => victim.start());
      else await eventually(async () => expect((await stat(await newest(database))).size).toBeGreaterThan(4096));
      await victim.kill();
      await damage(await newest(database));
    };
    const newest = async (database: string): Promise<string> => {
      const path = join(victim.options.dataDir, database);
      return join(
        path,
        (await readdir(path))
          .filter((name) => name.endsWith(suffix))
          .sort()
          .at(-1) ?? '',
      );
    };

    await killAndDamage('state');
    await victim.start();
    await eventually(async () => {
      const status = (await rig.observer.look()).find(({ id }) => id === 'replica-3');
      expect([status?.repairs, (status?.height ?? 0) > 10]).toEqual([1, true]);
    });

    await killAndDamage('journal');
    await expect(victim.start()).rejects.toThrow(
      /is damaged \(.*\): its key must not sign again, so replace this member/,
    );
    await rig.writes(5);
    await rig.expectRightAnswers();
  },
);

/** Runs the replica on a copy of its data on a disk of 1 MiB, and then saves what is left there. */
const ON_SMALL_DISK = `dir=$1; shift
  cp -a "$dir" "$dir.before" && mount -t tmpfs -o size=1m tmpfs "$dir" && cp -a "$dir.before/." "$dir" || exit
  "$@"; cp -a "$dir" "$dir.after"`;
const canMount = spawnSync('unshare', ['-rm', 'mount', '-t', 'tmpfs', 'tmpfs', '/tmp']).status === 0;

/** Where nothing can be mounted, a limit on file size stands in for the disk's. */
test('a full disk stops the replica with the cause, and nothing acknowledged is lost', async () => {
  const rig = await Rig.create({ replicas: 1 });
  const only = rig.testbed.subject(0);
  const { dataDir } = only.options;
  const smallDisk = ['unshare', '-rm', 'sh', '-c', ON_SMALL_DISK, 'sh', dataDir];
  await only.start(canMount ? smallDisk : ['sh', '-c', 'ulimit -f 1024 && exec "$@"', 'sh']);
  const client = rig.testbed.connect();
  rig.load.start(2);
  for (let count = 0; only.isRunning && count < 1000; count++) {
    await rig.load.call(client, put(`bulk-${count}`, 'x'.repeat(20_000)));
  }
  const cause = canMount ? /No space left on device.*free some space/ : /File too large.*raise the limit/;
  expect(only.crashes.splice(0)).toEqual([expect.stringMatching(cause)]);
  expect(rig.load.answered).toBeGreaterThan(5);

  if (canMount) await rm(dataDir, { recursive: true }).then(() => rename(`${dataDir}.after`, dataDir));
  await only.start();
  await rig.writes(5);
  await rig.expectSound();
});
