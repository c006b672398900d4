// Patroni elects the primary of two PostgreSQL nodes through the store.
import { expect, test } from 'vitest';
import { run } from '../test/support/processes.js';
import { callsTo } from './support/metrics.js';
import { PatroniNode, SCOPE } from './support/patroni.js';
import { installGoTool } from './support/programs.js';
import { patiently } from './support/waiting.js';
import { withStore } from './support/with-store.js';

const expectRole = (node: PatroniNode, role: 'primary' | 'replica'): Promise<void> =>
  patiently(async () => expect(await node.is(role), `${node.name} is the ${role}`).toBe(true));

const expectRows = (node: PatroniNode, count: number): Promise<void> =>
  patiently(async () => expect(await node.sql('select count(*) from rows')).toBe(`${count}`));

const ADD_ROWS = 'insert into rows select generate_series(1, 1000)';

withStore({ prefix: '/service/' }, (store) => {
  test('Patroni replicates, fails over, and takes the old primary back as a replica', async () => {
    const [url, etcdctl] = [store().urls.join(), await installGoTool('etcdctl')];
    const leaderKey = async (): Promise<string> =>
      (await run(etcdctl, [`--endpoints=${url}`, 'get', `/service/${SCOPE}/leader`, '--print-value-only'])).trim();
    const [first, second] = [await PatroniNode.create('first', url), await PatroniNode.create('second', url)];

    first.start();
    await expectRole(first, 'primary');
    second.start();
    await expectRole(second, 'replica');
    expect(await leaderKey()).toBe('first');
    expect(await callsTo(store(), 'MemberList')).toBeGreaterThan(0);
    await first.sql(`create table rows (number int); ${ADD_ROWS}`);
    await expectRows(second, 1000);
    await expect(second.sql(ADD_ROWS)).rejects.toThrow(/read-only/);

    // A setting reaches the other node through the store alone.
    await first.api('/config', { method: 'PATCH', body: '{"postgresql":{"parameters":{"work_mem":"7MB"}}}' });
    await patiently(async () => expect(await second.sql('show work_mem')).toBe('7MB'));
    // Patroni gets over most trouble with its store, and only logs it.
    expect(first.log + second.log).not.toMatch(/ERROR: .*(etcd|watch|DCS|lease|request to server)/i);

    await first.kill();
    await expectRole(second, 'primary');
    expect(await leaderKey()).toBe('second');
    await patiently(async () => expect(await second.sql('select pg_is_in_recovery()')).toBe('f'));
    await second.sql(ADD_ROWS);

    first.start('first-again');
    await expectRole(first, 'replica');
    await expectRows(first, 2000);
    await patiently(async () => {
      expect(await second.api('/cluster')).toMatchObject({
        members: [
          { name: 'first', role: 'replica', state: 'streaming', timeline: 2 },
          { name: 'second', role: 'leader', state: 'running', timeline: 2 },
        ],
      });
    });
  });
});
