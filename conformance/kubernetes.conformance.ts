// A real kube-apiserver keeps its objects in the store. The tests build on each other, in order.
import { beforeAll, describe, expect, test } from 'vitest';
import { KubeApiserver, type KubeEvent, type KubeObject } from './support/kube-apiserver.js';
import { callsTo } from './support/metrics.js';
import { patiently } from './support/waiting.js';
import { withStore } from './support/with-store.js';

const OBJECTS = 20_000;
const WRITERS = 32;
const PAGE = 500;
const EVENT_TTL_SECONDS = 10;
/** A revision lasts at least this long, and a paged list has to end within that. */
const COMPACTION_SECONDS = 60;

/** Config maps go through the watch cache. Secrets have none, so each list and watch of them reaches the store. */
const RESOURCES = ['configmaps', 'secrets'] as const;
type Resource = (typeof RESOURCES)[number];

const pathOf = (resource: string, namespace: string): string => `/api/v1/namespaces/${namespace}/${resource}`;
/** In base64, which a secret needs and a config map does not mind. */
const dataFor = (text: string) => ({ text: btoa(text.padEnd(200, '.')) });
const objectNamed = (name: string) => ({ metadata: { name }, data: dataFor(name) });
const nameOf = ({ metadata }: KubeObject): string => metadata.name;
const versionOf = ({ metadata }: KubeObject): string => metadata.resourceVersion;
const summaryOf = (object: KubeObject): string => `${nameOf(object)} ${versionOf(object)} ${object.data?.text}`;
const changesIn = (events: readonly KubeEvent[]): string[] =>
  events.filter(({ type }) => type !== 'BOOKMARK').map(({ type, object }) => `${type} ${summaryOf(object)}`);
const additionsOf = (objects: readonly KubeObject[]): string[] =>
  objects.toSorted((a, b) => +versionOf(a) - +versionOf(b)).map((object) => `ADDED ${summaryOf(object)}`);

async function inParallel(work: () => Promise<void>): Promise<void> {
  await Promise.all(Array.from({ length: WRITERS }, work));
}

withStore({ losesLeader: true, progressInterval: '5s' }, (store) => {
  let kube: KubeApiserver;
  /** What each create of the many objects answered, in the order of their names. */
  const many: Record<Resource, KubeObject[]> = { configmaps: [], secrets: [] };

  beforeAll(async () => {
    kube = await KubeApiserver.start([
      `--etcd-servers=${store().urls.join()}`,
      `--etcd-compaction-interval=${COMPACTION_SECONDS}s`,
      '--watch-cache-sizes=secrets#0',
      `--event-ttl=${EVENT_TTL_SECONDS}s`,
      '--lease-reuse-duration-seconds=1',
    ]);
    for (const name of ['few', 'many', 'failover']) {
      await kube.must('POST', '/api/v1/namespaces', { metadata: { name } });
    }
  });

  async function watchFromNow(path: string): Promise<KubeEvent[]> {
    const now = versionOf(await kube.must('GET', `${path}?limit=1`));
    return path.endsWith('/configmaps') ? kube.watchCache(path, now) : kube.watch(path, `resourceVersion=${now}`);
  }

  async function expectChanges(events: readonly KubeEvent[], expected: readonly string[]): Promise<void> {
    await patiently(() => expect(changesIn(events).length).toBeGreaterThanOrEqual(expected.length));
    expect(changesIn(events)).toEqual(expected);
  }

  async function expectManyListed(resource: Resource): Promise<void> {
    const { items } = await kube.must('GET', pathOf(resource, 'many'));
    expect(items).toHaveLength(OBJECTS);
    expect(items.map(summaryOf)).toEqual(many[resource].map(summaryOf));
  }

  describe.each(RESOURCES)('%s', (resource) => {
    const [fewPath, manyPath] = [pathOf(resource, 'few'), pathOf(resource, 'many')];

    test('create, update and delete show in a watch', async () => {
      const events = await watchFromNow(fewPath);
      const created = await kube.must('POST', fewPath, objectNamed('brief'));
      expect(await kube.must('GET', `${fewPath}/brief`)).toEqual(created);
      const updated = await kube.must('PUT', `${fewPath}/brief`, { ...created, data: dataFor('changed') });
      await kube.must('DELETE', `${fewPath}/brief`);
      expect((await kube.call('GET', `${fewPath}/brief`)).status).toBe(404);
      const deletion = expect.stringMatching(/^DELETED brief /);
      await expectChanges(events, [`ADDED ${summaryOf(created)}`, `MODIFIED ${summaryOf(updated)}`, deletion]);
    });

    test('a second create conflicts, and of racing updates one wins', async () => {
      const created = await kube.must('POST', fewPath, objectNamed('contested'));
      expect((await kube.call('POST', fewPath, objectNamed('contested'))).body.reason).toBe('AlreadyExists');
      const update = (index: number) =>
        kube.call('PUT', `${fewPath}/contested`, { ...created, data: dataFor(`writer ${index}`) });
      const answers = await Promise.all(Array.from({ length: WRITERS }, (_, index) => update(index)));
      expect(answers.filter(({ body }) => body.reason === 'Conflict')).toHaveLength(WRITERS - 1);
      const winner = answers.find(({ status }) => status === 200);
      expect(await kube.must('GET', `${fewPath}/contested`)).toEqual(winner?.body);
    });

    test(`${OBJECTS} creates show in a watch, once each and in order`, async () => {
      const events = await watchFromNow(manyPath);
      let next = 0;
      await inParallel(async () => {
        for (let index = next++; index < OBJECTS; index = next++) {
          many[resource][index] = await kube.must('POST', manyPath, objectNamed(`o${`${index}`.padStart(6, '0')}`));
        }
      });
      await expectChanges(events, additionsOf(many[resource]));
    });

    test('a whole list has them all', () => expectManyListed(resource));

    test('a paged list is of one moment, whatever is written between its pages', async () => {
      const pages = [await kube.must('GET', `${manyPath}?limit=${PAGE}`)];
      await kube.must('POST', manyPath, objectNamed('too-late'));
      for (let token = pages[0]?.metadata.continue; token; token = pages.at(-1)?.metadata.continue) {
        pages.push(await kube.must('GET', `${manyPath}?limit=${PAGE}&continue=${token}`));
      }
      await kube.must('DELETE', `${manyPath}/too-late`);
      expect(pages).toHaveLength(OBJECTS / PAGE);
      expect(pages[0]?.metadata.remainingItemCount).toBe(OBJECTS - PAGE);
      expect(new Set(pages.map(versionOf)).size).toBe(1);
      expect(pages.flatMap(({ items }) => items.map(summaryOf))).toEqual(many[resource].map(summaryOf));
    });

    test('a watch-list sends them all, then its bookmark, then what follows', async () => {
      const query = 'sendInitialEvents=true&resourceVersionMatch=NotOlderThan&allowWatchBookmarks=true';
      const events = await kube.watch(manyPath, query);
      const endOfList = (): number =>
        events.findIndex(({ object }) => object.metadata.annotations?.['k8s.io/initial-events-end']);
      await patiently(() => expect(endOfList()).not.toBe(-1));
      const listed = events.splice(0, endOfList());
      expect(changesIn(listed).sort()).toEqual(additionsOf(many[resource]).sort());
      const later = await kube.must('POST', manyPath, objectNamed('later'));
      await expectChanges(events, additionsOf([later]));
      await kube.must('DELETE', `${manyPath}/later`);
    });
  });

  test('a list of secrets is streamed from the store', async () => {
    const streamed = () => kube.metric('etcd_requests_total', { operation: 'listStream', resource: 'secrets' });
    const [sent, received] = [await streamed(), await callsTo(store(), 'RangeStream')];
    await expectManyListed('secrets');
    expect(await streamed()).toBeGreaterThan(sent);
    expect(await callsTo(store(), 'RangeStream')).toBeGreaterThan(received);
  });

  test('consistent lists of config maps come from the cache, which asks the store for progress', async () => {
    const labels = { resource: 'configmaps', success: 'true', fallback: 'false' };
    const fromCache = () => kube.metric('apiserver_watch_cache_consistent_read_total', labels);
    const [before, path, rounds] = [await fromCache(), pathOf('configmaps', 'few'), 10];
    for (let round = 0; round < rounds; round++) {
      const created = await kube.must('POST', path, objectNamed(`fresh-${round}`));
      // Of this revision the cache can learn by no event, only by a progress notice.
      const elsewhere = await kube.must('POST', pathOf('secrets', 'few'), objectNamed(`fresh-${round}`));
      const list = await kube.must('GET', path);
      expect(list.items.map(summaryOf)).toContain(summaryOf(created));
      expect(+versionOf(list)).toBeGreaterThanOrEqual(+versionOf(elsewhere));
    }
    expect(await fromCache()).toBeGreaterThanOrEqual(before + rounds);
  });

  test('an event goes when its TTL has passed, and no sooner', async () => {
    const path = pathOf('events', 'few');
    const events = await watchFromNow(path);
    const startMs = performance.now();
    await kube.must('POST', path, { metadata: { name: 'passing' }, involvedObject: { namespace: 'few' } });
    await expectChanges(events, [expect.stringMatching(/^ADDED passing /), expect.stringMatching(/^DELETED passing /)]);
    expect(performance.now() - startMs).toBeGreaterThanOrEqual(EVENT_TTL_SECONDS * 1000);
    expect((await kube.call('GET', `${path}/passing`)).status).toBe(404);
  });

  test('its own compactor ends old lists and watches, and spares the objects', async () => {
    const path = pathOf('secrets', 'few');
    const compactions = await callsTo(store(), 'Compact');
    const old = await kube.must('GET', `${path}?limit=1`);
    const atOld = `${path}?resourceVersion=${versionOf(old)}&resourceVersionMatch=Exact`;
    // Two, since a watch starts one revision later than the list that it follows.
    for (const name of ['newer', 'newest']) await kube.must('POST', path, objectNamed(name));
    expect((await kube.must('GET', atOld)).items.map(nameOf)).not.toContain('newer');
    const newer = await kube.must('GET', `${path}/newer`);
    const atNewer = `${path}?resourceVersion=${versionOf(newer)}&resourceVersionMatch=Exact`;
    await patiently(async () => expect((await kube.call('GET', atNewer)).body.reason).toBe('Expired'));

    expect(await callsTo(store(), 'Compact')).toBeGreaterThan(compactions);
    expect((await kube.call('GET', `${path}?limit=1&continue=${old.metadata.continue}`)).status).toBe(410);
    const events = await kube.watch(path, `resourceVersion=${versionOf(old)}`);
    await patiently(() => expect(events).not.toEqual([]));
    expect(events).toMatchObject([{ type: 'ERROR', object: { code: 410 } }]);
    await expectManyListed('secrets');
  });

  test("through the death of the sender or etcd's leader, no write is lost and no watch breaks", async () => {
    const sides = await Promise.all(
      RESOURCES.map(async (resource) => {
        const path = pathOf(resource, 'failover');
        return { path, events: await watchFromNow(path), acknowledged: [] as KubeObject[] };
      }),
    );
    let [next, isWriting] = [0, true];
    const failures: string[] = [];
    const writing = inParallel(async () => {
      while (isWriting) {
        const name = `w${next++}`;
        for (const { path, acknowledged } of sides) {
          const { status = 0, body } = await kube.call('POST', path, objectNamed(name));
          if (status === 201) acknowledged.push(body);
          else failures.push(`${status} ${JSON.stringify(body)}`);
        }
      }
    });
    const moreWrites = async (): Promise<void> => {
      const goals = sides.map(({ acknowledged }) => ({ acknowledged, goal: acknowledged.length + 500 }));
      for (const { acknowledged, goal } of goals) {
        await patiently(() => expect(acknowledged.length).toBeGreaterThan(goal));
      }
    };
    try {
      await moreWrites();
      await store().killLeader();
      await moreWrites();
    } finally {
      isWriting = false;
      await writing;
    }

    // Either store may leave open the outcome of a write that was under way, which is a server error and no other.
    console.log(`${failures.length} of ${2 * next} creates failed around the death. ${failures[0] ?? ''}`);
    expect(failures.filter((failure) => !failure.startsWith('5'))).toEqual([]);
    for (const { path, events, acknowledged } of sides) {
      const { items } = await kube.must('GET', path);
      const stored = new Set(items.map(summaryOf));
      expect(acknowledged.map(summaryOf).filter((summary) => !stored.has(summary))).toEqual([]);
      await expectChanges(events, additionsOf(items));
    }
    // The cache would have filled itself again if its own watch of the store had broken, at any time of the run.
    expect(await kube.metric('apiserver_watch_cache_initializations_total', { resource: 'configmaps' })).toBe(1);
    for (const resource of RESOURCES) await expectManyListed(resource);
    await patiently(async () => expect(await kube.page('/readyz')).toBe('ok'));
  });
});
