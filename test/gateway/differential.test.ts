// The same random requests go to the gateway and to the etcd on the PATH, and the answers must be the same.
// For a longer run: GATEWAY_SEEDS=2,3,4 GATEWAY_REQUESTS=10000 npx vitest run test/gateway/differential.test.ts

import { SeededRandom } from '@strongkv/chaos';
import { expect, test } from 'vitest';
import { TestCluster } from '../support/cluster.js';
import { eventually } from '../support/processes.js';
import { bytes, EtcdApi, type EtcdStream, type Message } from './etcd-api.js';
import { RandomRequests } from './requests.js';
import { gatewayOn, startEtcd } from './servers.js';

const SEEDS = (process.env.GATEWAY_SEEDS ?? '1').split(',').map(Number);
const REQUESTS = Number(process.env.GATEWAY_REQUESTS ?? 2000);
const OPEN_WATCHES = 4;

/** Without what may differ: who answers, the order of a lease's keys and of leases, and the time that has passed. */
function comparable(answer: Message): Message {
  const { header, keys, leases, TTL, grantedTTL } = answer;
  const isWithinAnHour = Number(grantedTTL) > 0 && Math.abs(grantedTTL - TTL - 1800) <= 1800;
  return {
    ...answer,
    header: header?.revision,
    keys: keys?.toSorted(Buffer.compare),
    leases: leases?.map(({ ID }: Message) => ID).sort(),
    TTL: isWithinAnHour ? 'most of it' : TTL,
  };
}

/** etcd's check for a key that is both put and deleted overlooks deletes that are nested or have no upper bound. */
function mayEludeEtcd({ success = [], failure = [] }: Message, isNested = false): boolean {
  return [...success, ...failure].some(({ requestTxn, requestDeleteRange: deletion }) => {
    if (!deletion) return requestTxn && mayEludeEtcd(requestTxn, true);
    return isNested || (deletion.rangeEnd?.length > 0 && Buffer.compare(deletion.rangeEnd, deletion.key) <= 0);
  });
}

/** etcd 3.7 leaves the lease out with the value, when it is asked for keys only. */
function dropLeasesOfBareKeys({ kvs = [], responses = [] }: Message): void {
  for (const entry of kvs) if (entry.value.length === 0) entry.lease = '0';
  for (const { responseRange, responseTxn } of responses) dropLeasesOfBareKeys(responseRange ?? responseTxn ?? {});
}

class ComparedServer {
  readonly watches: EtcdStream;
  private readonly renewals: EtcdStream;
  /** For each open watch, where its responses start. */
  readonly open = new Map<string, number>();

  constructor(private readonly api: EtcdApi) {
    this.watches = api.open('Watch/Watch');
    this.renewals = api.open('Lease/LeaseKeepAlive');
  }

  async call(method: string, request: Message): Promise<Message> {
    return comparable(
      await (method.endsWith('KeepAlive') ? this.renewals.ask(request) : this.api.answer(method, request)),
    );
  }

  async watch(request: Message): Promise<Message> {
    const created = await this.watches.watch(request);
    if (!created.canceled) this.open.set(created.watchId, this.watches.responses.indexOf(created) + 1);
    return comparable(created);
  }

  async cancel(id: string): Promise<Message> {
    this.open.delete(id);
    const isAnswer = ({ watchId, canceled, compactRevision }: Message) =>
      watchId === id && canceled && compactRevision === '0';
    return comparable(await this.watches.ask({ cancelRequest: { watchId: id } }, isAnswer));
  }

  /**
   * etcd reads the history of all new watches together, every 100 ms, and a compaction before that ends them. So this
   * waits until one more watch has heard of the past.
   */
  async awaitHistory(): Promise<void> {
    const stream = this.api.open('Watch/Watch');
    await stream.watch({ key: bytes('\0'), rangeEnd: bytes('\0'), startRevision: 1 });
    await stream.next();
    stream.call.cancel();
  }

  /** All that the open watches have been sent, however it was divided into responses. */
  get seen(): Message[] {
    return [...this.open].map(([id, from]) => {
      const ends = this.watches.responses.slice(from).filter(({ watchId, canceled }) => watchId === id && canceled);
      return { id, events: this.watches.eventsOf(id, from), ends: ends.map(comparable) };
    });
  }
}

test.for(SEEDS)(
  'seed %i: the answers are the same as etcd gives',
  { timeout: 200 * REQUESTS },
  async (seed, context) => {
    const etcd = new ComparedServer(new EtcdApi(await startEtcd(context)));
    const isCurrent = !/^3\.[0-6]\./.test((await etcd.call('Maintenance/Status', {})).version);
    const cluster = await TestCluster.start({ replicas: 1 });
    const gateway = new ComparedServer((await gatewayOn(await cluster.connect())).api);
    const random = new SeededRandom(seed);
    const requests = new RandomRequests(random);
    const tally = new Map<string, number>();
    let latestStart = 0;
    const note = (what: string, count = 1) => tally.set(what, (tally.get(what) ?? 0) + count);

    /** The gateway's answer to a progress request says that it has sent everything. etcd 3.4's does not. */
    async function compareWatches(): Promise<void> {
      // No progress is reported while a watch starts in the future.
      while (requests.revision < latestStart) {
        const [answer] = await Promise.all([gateway, etcd].map((each) => each.call('KV/Put', { key: bytes('a') })));
        requests.revision = Number(answer.header);
      }
      expect(Number((await gateway.watches.progress()).header.revision)).toBe(requests.revision);
      const { seen } = gateway;
      await eventually(() => expect(etcd.seen).toEqual(seen));
    }

    async function changeWatches(): Promise<void> {
      if (gateway.open.size >= OPEN_WATCHES) {
        await compareWatches();
        const { id, events, ends } = random.pick(gateway.seen);
        note('events', events.length);
        note('compacted watches', ends.length);
        expect(await gateway.cancel(id)).toEqual(await etcd.cancel(id));
      }
      const request = requests.watch();
      latestStart = Math.max(latestStart, request.startRevision ?? 0);
      const created = await gateway.watch(request);
      expect(created, JSON.stringify(request)).toEqual(await etcd.watch(request));
      note(created.cancelReason || 'watches');
    }

    for (let step = 0; step < REQUESTS; step++) {
      if (random.chance(0.04)) await changeWatches();
      const [method, request] = requests.call();
      if (method === 'KV/Compact' && requests.revision > 1) await Promise.all([etcd.awaitHistory(), compareWatches()]);
      const answer = await gateway.call(method, request);
      if (answer.details?.includes('duplicate key') && mayEludeEtcd(request)) {
        note('not compared');
        continue;
      }
      const expected = await etcd.call(method, request);
      if (isCurrent) [answer, expected].forEach(dropLeasesOfBareKeys);
      expect(answer, `step ${step}: ${method} ${JSON.stringify(request)}`).toEqual(expected);
      note(answer.details ?? method);
      requests.revision = Number(answer.header ?? requests.revision);
      if (method === 'KV/Compact' && answer.header) requests.compacted = Number(request.revision);
    }
    await compareWatches();

    if (process.env.GATEWAY_SEEDS) console.log(tally);
    // Ten methods, eleven errors, two refusals of a watch, and the four tallies above: a run must meet them all.
    expect([...tally].filter(([, count]) => count > 0)).toHaveLength(10 + 11 + 2 + 4);
    expect(tally.get('not compared')).toBeLessThan(REQUESTS / 25);
  },
);
