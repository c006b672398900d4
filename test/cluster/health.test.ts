// Members that are up and do not help, on real processes: what status, /readyz, the metrics and errors say of them.
import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startLiar } from '@strongkv/chaos';
import type { StoreClient } from '@strongkv/client';
import { beforeAll, describe, expect, it } from 'vitest';
import { survey } from '../../packages/client/src/links/ask-each-replica.js';
import { ClusterMonitor } from '../../packages/console/src/cluster-monitor.js';
import { AdvertisedUrls } from '../../packages/gateway/src/advertised-urls.js';
import { ClusterBackend, SeenRevision } from '../../packages/gateway/src/cluster-backend.js';
import { status as gatewayStatus } from '../../packages/gateway/src/cluster-info.js';
import { PATIENT, Rig } from '../support/chaos-rig.js';
import { defer } from '../support/cleanup.js';
import { TestCluster } from '../support/cluster.js';
import { expectError } from '../support/expectations.js';
import { eventually, outputOf, ROOT, run, strongkv } from '../support/processes.js';

const causesIn = ({ replicas }) => replicas.map(({ fault }) => fault?.cause ?? null);

function untilStatus(kv: StoreClient, causes, expected = {}) {
  return eventually(async () => {
    const status = await kv.status();
    expect({ ...status, causes: causesIn(status) }).toMatchObject({ causes, disputes: [], ...expected });
    return status;
  });
}

let lastQuestion = 1_000_000;

/** With what `status` leaves out of a replica's report. */
function reportOf(kv: StoreClient, index: number, height: number) {
  return eventually(async () => {
    const id = ++lastQuestion;
    const pick = (message) => (message.type === 'status' && message.id === id ? message : undefined);
    const { answer } = (await survey(kv.connection, { type: 'status', id }, pick, PATIENT))[index];
    expect(answer.committedHeight).toBeGreaterThanOrEqual(height);
    return answer;
  });
}

describe('three members at feature version 1', () => {
  const WELL = [null, null, null];
  let rig: Rig;
  let kv: StoreClient;
  let dir: string;

  const get = async (index, path) => {
    const response = await fetch(`http://${rig.addressOf(index)}${path}`);
    return `${response.status} ${await response.text()}`;
  };
  const untilGet = (index, path, pattern) => eventually(async () => expect(await get(index, path)).toMatch(pattern));
  const cli = (...args) => strongkv([...args, '--cluster', join(dir, 'cluster.json'), '--key', join(dir, 'admin.key')]);
  const troublesOf = (index) => join(dir, `troubles-${index}`);
  function trouble(index, troubles) {
    writeFileSync(`${troublesOf(index)}.new`, JSON.stringify(troubles));
    renameSync(`${troublesOf(index)}.new`, troublesOf(index));
  }
  function start(index) {
    const shim = `NODE_OPTIONS=--import=${join(ROOT, 'test/support/troubles.js')}`;
    return rig.testbed.subject(index).start(['env', 'UV_THREADPOOL_SIZE=1', `TROUBLES=${troublesOf(index)}`, shim]);
  }
  const untilWell = () => untilStatus(kv, WELL, { canCommit: true, tolerance: { moreFaults: 1 } });
  const follower = async () => (Number((await untilWell()).sender.at(-1)) + 2) % 3;
  const only = (index, cause) => WELL.with(index, cause);

  beforeAll(async () => {
    rig = await Rig.create({ replicas: 3, featureVersion: 1 });
    dir = join(rig.testbed.subject(0).options.dataDir, '..');
    for (const index of WELL.keys()) {
      trouble(index, {});
      await run('mkfifo', [`${troublesOf(index)}.fifo`]);
    }
    await Promise.all(WELL.map((_, index) => start(index)));
    kv = rig.testbed.connect();
    await kv.put('a', '1', PATIENT);
  });

  it('show clocks at 0, +1 and −1 s everywhere, before any write is tried', async () => {
    await untilWell();
    trouble(1, { clockMs: 1000 });
    trouble(2, { clockMs: -1000 });
    await untilStatus(kv, ['clock', 'clock', 'clock'], { hasQuorum: true, canCommit: false });
    await untilGet(0, '/readyz', /^503 no quorum: finds the clock of replica-1 \d+ ms ahead.* replica-2 \d+ ms behind/);
    await untilGet(0, '/metrics', /^strongkv_peer_fault\{peer="replica-1",cause="clock"\} 1$/m);
    await untilGet(0, '/metrics', /^strongkv_peer_clock_offset_seconds\{peer="replica-2"\} -(0\.9\d*|1(\.00\d)?)$/m);
    await eventually(() => expect(rig.logOf(0)).toMatch(/"peer":"replica-1","cause":"clock"/));
    expect(await outputOf(cli('status'))).toMatch(
      /FAULT \(clock\).*NO QUORUM: 3 of 3 up.*Set the clocks.*more than it can/s,
    );
    expect(await new ClusterMonitor(kv).survey()).toMatchObject({ canCommit: false, tolerance: { moreFaults: -2 } });
    expect(
      await gatewayStatus(new ClusterBackend(kv, new SeenRevision()), new AdvertisedUrls([], ''), PATIENT),
    ).toMatchObject({
      leader: 0n,
      errors: [expect.any(String)],
    });
    await eventually(() =>
      expect(kv.put('a', '2', { timeoutMs: 500 })).rejects.toThrow(
        /no answer \(it reports: no quorum: finds the clock/,
      ),
    );
  });

  it('name the one bad clock, and make no change of members that would depend on it', async () => {
    trouble(1, {});
    await untilStatus(kv, only(2, 'clock'), { canCommit: true, tolerance: { moreFaults: 0 } });
    await kv.put('a', '3', PATIENT);
    await untilGet(0, '/readyz?verbose', /^200 ok\n.*\[clock\] it finds the clock of replica-2/s);
    await untilGet(2, '/readyz', /^503 no quorum/);
    await eventually(async () => {
      const refused = await cli('member', 'remove', 'replica-0', '--timeout', '2s');
      expectError(refused, 1, /not made, as writes would need 2 of 2 members.*replica-2: .*clock/);
    });
    trouble(2, {});
    await kv.put('a', '4', PATIENT);
    await untilWell();
  });

  it('count a link that is down one way as a fault, and name a member that is cut off', async () => {
    const cut = (from, to) => rig.testbed.network.impair({ from, to, effect: 'reset' });
    const index = await follower();
    const [one, other] = [(index + 1) % 3, (index + 2) % 3];
    const lifts = [cut([index], [one])];
    const between = expect.arrayContaining([`replica-${index}`, `replica-${one}`]);
    await untilStatus(kv, WELL, { disputes: [{ cause: 'cut-off', between }], tolerance: { moreFaults: 0 } });
    lifts.push(cut([other], [index]));
    await untilStatus(kv, only(index, 'cut-off'), { canCommit: true, tolerance: { moreFaults: 0 } });
    await untilGet(index, '/readyz', /^503 no quorum: cannot reach/);
    for (const lift of lifts) lift();
    await untilWell();
  });

  it('name a disk that hangs', async () => {
    const index = await follower();
    trouble(index, { diskHangs: true });
    await eventually(async () => {
      await kv.put('a', '5', PATIENT);
      expect(await get(index, '/readyz')).toMatch(/^503 its disk hangs/);
    });
    await untilStatus(kv, only(index, 'disk'), { canCommit: true, tolerance: { moreFaults: 0 } });
    await untilGet(index, '/metrics', /^strongkv_fault\{cause="disk"\} 1$/m);
    trouble(index, {});
    await kv.put('a', '6', PATIENT);
    await untilWell();
  });

  it('count a member that stays later than Δ, though it still votes', async () => {
    const index = await follower();
    const lift = rig.testbed.network.impair({ from: [index], to: [0, 1, 2], effect: { delayMs: 150 } });
    await untilStatus(kv, only(index, 'late'), { canCommit: true, tolerance: { moreFaults: 0 } });
    lift();
    await untilWell();
  });

  it('do not count a member that a restart bars from voting, and do write with it when another dies', async () => {
    const index = await follower();
    await rig.testbed.subject(index).kill();
    await start(index);
    expect((await untilWell()).replicas[index]).toMatchObject({ isBarred: true });
    await rig.testbed.subject((index + 2) % 3).kill();
    await kv.put('a', '7', PATIENT);
    await eventually(async () => expect((await kv.status()).replicas[index]).toMatchObject({ isBarred: false }));
  });
});

it('a liar that withholds its votes and reports good health is named, and still counts when all is idle', async () => {
  const cluster = await TestCluster.create({ replicas: 4 });
  await cluster.start(0, 1, 2);
  const liar = await startLiar(() => ({ toPeer: () => undefined }), {
    dataDir: cluster.dataDir(3),
    logLevel: 'silent',
  });
  defer(() => liar.stop());
  const kv = await cluster.connect();
  await untilStatus(kv, [null, null, null, null], { tolerance: { moreFaults: 1 } });
  await eventually(async () => {
    await kv.put('a', '1');
    const { replicas } = await kv.status();
    expect(replicas[3].missedBlocks).toBeGreaterThan(0);
    // If it heard of the last block only once that had committed, it owns up to that, and is excused when all is idle.
    const height = Math.max(...replicas.map((replica) => replica.committedHeight));
    expect((await reportOf(kv, 3, height)).health.skippedHeight).toBeLessThan(height);
  });
  const { replicas } = await untilStatus(kv, [null, null, null, 'silent'], { tolerance: { moreFaults: 0 } });
  // It is named on the word of t+1 members, whichever are the first to give it.
  const claims = replicas[3].fault.detail.matchAll(/(replica-[0-2]) has had no vote from replica-3 for the last \d+ /g);
  expect(new Set([...claims].map(([, witness]) => witness)).size).toBeGreaterThanOrEqual(2);
});
