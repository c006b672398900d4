// Pruning, snapshot transfer and self-repair, on real processes.
import { readdir, readFile, rm, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { BEHAVIOURS, startLiar } from '@strongkv/chaos';
import { type ReplicaUp, type StoreClient, takeCheckpoint } from '@strongkv/client';
import { openDataDirectory, TABLES } from '@strongkv/storage';
import { Entry, toByteString, uint64Bytes, utf8 } from '@strongkv/wire';
import { describe, expect, it } from 'vitest';
import { defer } from '../support/cleanup.js';
import { PATIENCE_MS, TestCluster } from '../support/cluster.js';
import { Load } from '../support/load.js';
import { eventually, launchStrongkv } from '../support/processes.js';

const NEEDLE = 'a value that can be found on the disk';

function reaches(kv: StoreClient, index: number, holds: (status: ReplicaUp) => boolean): Promise<ReplicaUp> {
  return eventually(async () => {
    const status = (await kv.status()).replicas[index];
    if (!status?.up || !holds(status)) throw new Error(`not yet: ${JSON.stringify(status)}`);
    return status;
  });
}

/** Waits until these replicas keep a new checkpoint. */
async function checkpoint(kv: StoreClient, ...indices: number[]): Promise<void> {
  const { height } = await takeCheckpoint(kv, PATIENCE_MS);
  for (const index of indices) await reaches(kv, index, ({ checkpointHeight }) => checkpointHeight >= height);
}

/** Flips a bit of the needle in each file of the directory that holds it. */
async function flipNeedle(directory: string): Promise<void> {
  let flipped = 0;
  for (const name of await readdir(directory)) {
    const bytes = await readFile(join(directory, name));
    const offset = bytes.indexOf(NEEDLE);
    if (offset < 0) continue;
    await writeFile(join(directory, name), bytes.fill('A', offset, offset + 1), { flag: 'r+' });
    flipped++;
  }
  expect(flipped).toBeGreaterThan(0);
}

/** Changes a value under a right checksum, as bad memory could. */
async function alterSilently(dataDir: string, key: string): Promise<void> {
  const { disk } = await openDataDirectory(dataDir, { onFailure: () => expect.unreachable(), run: (run) => run() });
  const entry = Entry.decode(disk.state.get(`sk${key}`) ?? expect.unreachable());
  disk.state.write(new Map([[`sk${key}`, Entry.encode({ ...entry, value: utf8('wrong') })]]));
  await disk.close();
}

describe('a replica that is away until the log it needs is pruned', () => {
  it('takes one transfer under load, keeps up, and gives its watcher every event', async () => {
    const cluster = await TestCluster.start({ replicas: 3, checkpointBytes: 4096 });
    const kv = await cluster.connect();
    const { revision: first } = await kv.put('first', '');
    const [away] = await cluster.converged(kv);
    await cluster.kill(2);
    const load = new Load(await cluster.connect());
    const watching = kv.watch({ prefix: '', fromRevision: first })[Symbol.asyncIterator]();
    const revisions = [(await watching.next()).value?.revision];
    for (const index of [0, 1]) await reaches(kv, index, ({ prunedHeight }) => prunedHeight > (away?.height ?? 0) + 1);

    await cluster.start(2);
    const back = await reaches(kv, 2, ({ transfers, revision }) => transfers > 0 && revision > first);
    await reaches(kv, 2, ({ checkpointHeight }) => checkpointHeight > back.checkpointHeight);
    await load.stop();
    expect((await cluster.converged(kv))[2]).toMatchObject({ transfers: 1, repairs: 0, revision: load.revision });

    // From here on, no event can be agreed without the replica that skipped those blocks.
    await cluster.kill(1);
    const { revision: last } = await kv.put('last', '');
    const expected = Array.from({ length: last - first + 1 }, (_, index) => first + index);
    while (revisions.length < expected.length) revisions.push((await watching.next()).value?.revision);
    expect(revisions).toEqual(expected);
    const replayed: number[] = [];
    for await (const { revision } of kv.watch({ prefix: '', fromRevision: first })) {
      if (replayed.push(revision) === expected.length) break;
    }
    expect(replayed).toEqual(expected);
  });

  it('refuses the snapshot of a lying source, and uses another', async () => {
    const cluster = await TestCluster.create({ replicas: 3, deltaMs: 50 });
    const liar = await startLiar(BEHAVIOURS['bad-snapshot'], { dataDir: cluster.dataDir(1), logLevel: 'silent' });
    defer(() => liar.stop());
    await cluster.start(0);
    const kv = await cluster.connect();
    await kv.put('large', 'x'.repeat(100_000));
    await checkpoint(kv, 0, 1);
    await reaches(kv, 0, ({ prunedHeight }) => prunedHeight > 0);
    await cluster.output(['backup', 'past-the-liar']);
    await cluster.output(['restore', 'past-the-liar', '--dir', 'restored', '--replicas', '1']);
    await checkpoint(kv, 0, 1);

    await cluster.kill(0);
    await cluster.start(2);
    await cluster.process(2).printed(/"from":"replica-1","reason":"a snapshot's \w+ is not the certified one"/);
    await cluster.start(0);
    await reaches(kv, 2, ({ transfers, revision }) => transfers === 1 && revision === 2);
    await liar.stop();
    expect((await kv.get('large'))?.value).toHaveLength(100_000);
  });
});

it('a replica that is killed again and again while it compacts and prunes never goes back', async () => {
  const cluster = await TestCluster.start({ replicas: 1, checkpointBytes: 256 });
  const kv = await cluster.connect();
  const load = new Load(await cluster.connect());
  let before = await reaches(kv, 0, ({ prunedHeight }) => prunedHeight > 0);
  for (let round = 0; round < 3; round++) {
    const compacted = (await kv.put('round', `${round}`)).revision;
    await kv.compact(compacted);
    before = await reaches(kv, 0, ({ checkpointHeight }) => checkpointHeight > before.checkpointHeight);
    await cluster.kill(0);
    const acknowledged = new Map(load.acknowledged);
    await cluster.start(0);
    for (const [key, count] of acknowledged) expect(Number((await kv.get(key))?.text())).toBeGreaterThanOrEqual(count);
    expect((await kv.put('round', 'over')).revision).toBeGreaterThan(before.revision);
    await expect(kv.get('round', { revision: compacted - 1 })).rejects.toMatchObject({ code: 'COMPACTED' });
  }
  await load.stop();
  await checkpoint(kv, 0);
  await eventually(async () => expect(await readdir(join(cluster.dataDir(0), 'snapshots'))).toHaveLength(1));
  expect(await reaches(kv, 0, () => true)).toMatchObject({ repairs: 0 });
});

describe('a kept snapshot that is deleted', () => {
  const LOST = /the kept snapshot is damaged or gone/;
  const snapshotsOf = (cluster: TestCluster, index: number): string => join(cluster.dataDir(index), 'snapshots');

  it('while its replica is stopped is reported, and fetched from a peer', async () => {
    const cluster = await TestCluster.start({ replicas: 3 });
    const kv = await cluster.connect();
    await checkpoint(kv, 0, 1, 2);
    const names = await readdir(snapshotsOf(cluster, 2));
    await cluster.process(2).signal('SIGTERM');
    await rm(snapshotsOf(cluster, 2), { recursive: true });
    await cluster.start(2);
    expect(cluster.process(2).stdout).toMatch(LOST);
    expect(await reaches(kv, 2, ({ transfers }) => transfers === 1)).toMatchObject({ repairs: 0 });
    expect(await readdir(snapshotsOf(cluster, 2))).toEqual(names);
  });

  it('under a lone replica is reported, and made again in time for a repair', async () => {
    const cluster = await TestCluster.start({ replicas: 1 });
    const kv = await cluster.connect();
    await kv.put('needle', NEEDLE);
    await checkpoint(kv, 0);
    const before = await reaches(kv, 0, ({ prunedHeight }) => prunedHeight > 0);
    await rm(snapshotsOf(cluster, 0), { recursive: true });
    await eventually(() => expect(cluster.process(0).stdout).toMatch(LOST));
    await reaches(kv, 0, ({ checkpointHeight }) => checkpointHeight > before.checkpointHeight);

    await cluster.process(0).signal('SIGTERM');
    await rm(join(cluster.dataDir(0), 'state'), { recursive: true });
    await cluster.start(0);
    expect((await kv.get('needle'))?.text()).toBe(NEEDLE);
  });
});

describe('damaged state', () => {
  it('is rebuilt by a lone replica: from its log, then from its snapshot, until both are damaged', async () => {
    const cluster = await TestCluster.start({ replicas: 1 });
    const state = join(cluster.dataDir(0), 'state');
    const kv = await cluster.connect();
    const expectRepair = async (harm: () => Promise<void>): Promise<void> => {
      const { revision } = await kv.put('needle', NEEDLE);
      await cluster.process(0).signal('SIGTERM');
      await harm();
      await cluster.start(0);
      const entry = await kv.get('needle');
      expect([entry?.modRevision, entry?.text()]).toEqual([revision, NEEDLE]);
      expect(await reaches(kv, 0, () => true)).toMatchObject({ repairs: 1, transfers: 0 });
    };
    await expectRepair(() => flipNeedle(state));
    await checkpoint(kv, 0);
    await expectRepair(async () => {
      for (const name of await readdir(state)) if (name.endsWith('.log')) await truncate(join(state, name), 10);
    });

    await cluster.process(0).signal('SIGTERM');
    await rm(`${state}.counter`);
    await flipNeedle(join(cluster.dataDir(0), 'snapshots'));
    const ended = await launchStrongkv(['replica', '--data', cluster.dataDir(0)]).finished;
    expect(ended).toMatchObject({ status: 1, stderr: expect.stringMatching(/both damaged.*strongkv restore/) });
    // What is left of the state is the last copy of the data.
    await flipNeedle(state);
  });

  it('is not deleted by a lone replica whose log has a gap', async () => {
    const cluster = await TestCluster.start({ replicas: 1 });
    const [kv, dataDir] = [await cluster.connect(), cluster.dataDir(0)];
    for (const key of ['a', 'b', 'c']) await kv.put(key, NEEDLE);
    await cluster.process(0).signal('SIGTERM');
    const { disk } = await openDataDirectory(dataDir, { onFailure: () => expect.unreachable(), run: (run) => run() });
    disk.journal.write(new Map([[TABLES.blocks + toByteString(uint64Bytes(1)), undefined]]));
    await disk.close();
    await rm(join(dataDir, 'state.counter'));

    const replica = launchStrongkv(['replica', '--data', dataDir]);
    await replica.printed(/stopped by an error|rebuilt the state/);
    await flipNeedle(join(dataDir, 'state'));
    const ended = await replica.finished;
    expect(ended).toMatchObject({ status: 1, stderr: expect.stringMatching(/log lacks block 1.*strongkv restore/) });
  });

  it('is found by a read, by the digest and by "strongkv check", never served, and replaced', async () => {
    const cluster = await TestCluster.start({ replicas: 3, deltaMs: 50 });
    const kv = await cluster.connect();
    const directory = cluster.dataDir(2);
    const restart = async (meanwhile?: () => Promise<void>): Promise<void> => {
      await cluster.converged(kv);
      await cluster.process(2).signal('SIGTERM');
      await meanwhile?.();
      await cluster.start(2);
      await cluster.converged(kv);
    };
    for (const key of ['needle', 'written', 'unread']) await kv.put(key, key === 'needle' ? NEEDLE : key);
    await checkpoint(kv, 0, 1, 2);

    // The restart turns LevelDB's log into a table. With the snapshot damaged too, only peers can help.
    await restart();
    for (const part of ['state', 'snapshots']) await flipNeedle(join(directory, part));
    await eventually(async () => {
      expect((await kv.get('needle'))?.text()).toBe(NEEDLE);
      expect((await kv.status()).replicas[2]).toMatchObject({ repairs: 1, transfers: 1, revision: 4 });
    });

    await restart(() => alterSilently(directory, 'written'));
    for (const value of ['1', '2']) await kv.put('written', value);
    await cluster.process(2).printed(/its digest at height \d+ is not the committed one/);

    await restart(() => alterSilently(directory, 'unread'));
    expect(await cluster.output(['check'])).toMatch(
      /-0: sound\n.*-1: sound\n.*-2: was damaged, and has repaired itself/,
    );

    await cluster.kill(1);
    expect((await kv.list().toArray()).map((entry) => entry.text())).toEqual([NEEDLE, 'unread', '2']);
    const { status, stdout } = await cluster.run(['check']);
    expect([status, stdout]).toEqual([1, expect.stringContaining('replica-1: unreachable')]);
  });
});
