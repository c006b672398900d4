// The console and the SDK in Chromium. One browser and one `dev` cluster serve all, so the tests run in order.
import { once } from 'node:events';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { startLiar } from '@strongkv/chaos';
import type { StoreClient } from '@strongkv/client';
import { Outcomes, signReplies, utf8 } from '@strongkv/wire';
import { build } from 'esbuild';
import type { Browser, Locator, Page } from 'playwright-core';
import { beforeAll, beforeEach, expect, it } from 'vitest';
import { launchBrowser, openPage } from '../support/browser.js';
import { defer, scratchDirectory } from '../support/cleanup.js';
import { TestCluster } from '../support/cluster.js';
import { callConsole } from '../support/console.js';
import { portsReleased } from '../support/dev.js';
import { eventually, type Launched, ROOT } from '../support/processes.js';
import { findTool, needTool } from '../support/tools.js';

const MARKUP = '<img src=x onerror=alert(1)>';
let cluster: TestCluster;
let dev: Launched;
let url: string;
let kv: StoreClient;
let browser: Browser;
let page: Page;

beforeAll(async () => {
  const chromium = findTool('chromium');
  if (chromium === undefined) return;
  cluster = await TestCluster.create({ replicas: 4 });
  dev = cluster.launch(['dev', '--dir', cluster.dir]);
  [browser] = await Promise.all([launchBrowser(chromium), dev.printed(/Ctrl-C stops/)]);
  url = /http:\S+/.exec(dev.stdout)[0];
  kv = await cluster.connect();
  page = await openPage(browser, url);
});
beforeEach((context) => void needTool(context, 'chromium'));

const part = (name: string): Locator => page.getByLabel(name, { exact: true });
const button = (name: string, within: Page | Locator = page): Locator =>
  within.getByRole('button', { name, exact: true });
const shows = (name: string, text: string | RegExp): Promise<void> => part(name).filter({ hasText: text }).waitFor();
const valueIs = (value: string): Promise<void> =>
  eventually(async () => expect(await part('Value').inputValue()).toBe(value));
const textOf = async (key: string): Promise<string | undefined> => (await kv.get(key))?.text();

it('opens on the replicas, the blocks and the first keys', async () => {
  await kv.put('greeting', 'hello');
  await shows('Health', /All 4 replicas are up.*can take 1 more fault/);
  await shows('Replicas', 'sender');
  await shows('replica-3', /Up.*Height\d+Lag0Delay against Δ[\d.,]+ \/ 100 ms/);
  await shows('Recent blocks', 'stopped early');
  expect(await part('Recent blocks').getByRole('img').first().ariaSnapshot()).toMatch(/(replica-\d.*){3}/);
  await shows('Keys', /greeting\s*hello/);
});

it('finds, edits and deletes a key by keyboard alone, and overwrites no change unseen', async () => {
  const { keyboard } = page;
  await kv.put('config/mode', 'slow');
  await part('Prefix').focus();
  await keyboard.type('config/');
  await button('greeting').waitFor({ state: 'detached' });
  await button('config/mode').waitFor();
  for (const key of ['Tab', 'Tab', 'Enter']) await keyboard.press(key);
  await valueIs('slow');

  await kv.put('config/mode', 'theirs');
  await keyboard.press('Control+a');
  await keyboard.type('mine');
  await keyboard.press('Control+Enter');
  await shows('Editor', /Nothing was done.*v2.*theirs.*v1.*slow/);
  expect(await textOf('config/mode')).toBe('theirs');
  await keyboard.press('Control+Enter');
  await shows('Editor', /Saved at revision.*v3.*mine/);
  expect(await textOf('config/mode')).toBe('mine');

  for (const key of ['Tab', 'Tab', 'Enter']) await keyboard.press(key);
  await page.getByRole('dialog').waitFor();
  for (const key of ['Tab', 'Enter']) await keyboard.press(key);
  await shows('Editor', 'Deleted at revision');
  expect(await textOf('config/mode')).toBeUndefined();
  await keyboard.press('Escape');
  await part('Editor').waitFor({ state: 'detached' });
  await part('Prefix').fill('');
});

it('keeps bytes that a text box would change, and asks before it drops an edit', async () => {
  await kv.put(Uint8Array.of(0xff, 1), 'a\r\nb');
  await button('hex ff 01').click();
  await valueIs('61 0d 0a 62');
  await button('Text').click();
  await shows('Editor', 'would not keep these bytes');
  await part('Value').fill('61 0d 0');
  await button('Save').click();
  await shows('Editor', 'pairs of the digits');
  await part('Value').fill('00 FF\n0d');
  await page.keyboard.press('Escape');
  await button('Cancel').click();
  await button('Save').click();
  await shows('Editor', 'Saved at revision');
  expect([...(await kv.get(Uint8Array.of(0xff, 1))).value]).toEqual([0, 0xff, 0x0d]);

  await button('New key').click();
  await part('Key').fill('naïve');
  await part('Value').fill('two\nlines ✓');
  await button('Save').click();
  await shows('Editor', 'Saved at revision');
  expect(await textOf('naïve')).toBe('two\nlines ✓');
});

it('shows keys, values and what a replica says as text', async () => {
  await callConsole(url, 'control', { id: 'replica-0', action: 'kill' });
  await kv.put(`${MARKUP}\u202e${'k'.repeat(300)}`, `</td><script>alert(2)</script>${'v'.repeat(3000)}`);
  const entry = { key: utf8('lie'), value: utf8(MARKUP), createRevision: 2, modRevision: 2, version: 1, lease: 0n };
  const result = { type: 'range', entries: [entry], count: 1, more: false } as const;
  const outcomes = Outcomes.encode({ outcomes: [{ revision: 2, result }] });
  const liar = await startLiar(
    ({ identity: { signer } }) => ({
      toClient(message) {
        if (message.type === 'reply') {
          return { type: 'reply', ...signReplies(cluster.cluster.id, [{ ...message, outcomes }], signer)[0] };
        }
        if (message.type !== 'activity') return message;
        return {
          ...message,
          viewChanges: message.viewChanges.map((each) => ({ ...each, timeMs: 2 ** 53 - 1, cause: MARKUP })),
        };
      },
    }),
    { dataDir: cluster.dataDir(0), logLevel: 'silent' },
  );
  defer(() => liar.stop());
  await button('Light').click();

  await shows('Keys', `${MARKUP}\\u202ekkk`);
  await page.getByRole('button', { name: MARKUP }).click();
  await shows('History', '</td><script>alert(2)</script>');
  await shows('Evidence', `lie = ${MARKUP}`);
  await shows('View changes', MARKUP);
  expect(await page.locator('main').locator('img, script').count()).toBe(0);
  await button('Off').click();
});

it('fits a narrow window, and has a light and a dark face', async () => {
  await page.setViewportSize({ width: 320, height: 700 });
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320);
  await page.setViewportSize({ width: 1240, height: 900 });
  const isLight = async (colorScheme: 'light' | 'dark'): Promise<boolean[]> => {
    await page.emulateMedia({ colorScheme });
    const { backgroundColor, color } = await page.evaluate(() => {
      const { backgroundColor, color } = getComputedStyle(document.body);
      return { backgroundColor, color };
    });
    return [backgroundColor, color].map((rgb) => Number(/\d+/.exec(rgb)[0]) > 127);
  };
  expect([await isLight('dark'), await isLight('light')]).toEqual([
    [false, true],
    [true, false],
  ]);
});

it('one press makes a replica lie, and the page shows it outvoted, and nobody else', async () => {
  await button('Corrupt replica-0').click();
  await shows('Health', /replica-0 is lying, and is outvoted.*no more faults/);
  await shows('replica-0', /Lying.*was outvoted.*forged/);
  await shows('replica-1', /won the vote.*strongkv\/load\/0 = \d+/);
  await shows('Faults and load', /\d+ writes read back, 0 wrong/);
  await shows('Rate', /[1-9][\d.]* writes\/s/);
  await shows('Latency of a block', /\d ms mean/);
  await button('Corrupt replica-1').click();
  await page.getByRole('alert').filter({ hasText: 'can outvote 1 liar, and no more: restart replica-0' }).waitFor();
  await button('Off').click();
  await eventually(async () => expect(await kv.count({ prefix: 'strongkv/load/' })).toBe(0));
  expect((await callConsole(url, 'live')).falseAnswers.map(({ id }) => id)).toEqual(['replica-0']);
});

it('the SDK bundles without Node, and in a page outvotes that liar by itself', async () => {
  const project = await scratchDirectory();
  mkdirSync(join(project, 'node_modules'));
  symlinkSync(ROOT, join(project, 'node_modules/strongkv'));
  const stdin = { contents: "import * as strongkv from 'strongkv'; window.strongkv = strongkv;", resolveDir: project };
  const { outputFiles, metafile } = await build({ stdin, bundle: true, write: false, metafile: true });
  expect(
    Object.keys(metafile.inputs).filter((path) => /\/(platform\/node|ws|buffer|sodium-native)\//.test(path)),
  ).toEqual([]);
  const site = createServer((request, response) => {
    const isScript = request.url === '/app.js';
    response.setHeader('content-type', isScript ? 'text/javascript' : 'text/html');
    response.setHeader('content-security-policy', "default-src 'self'; connect-src ws://127.0.0.1:*");
    response.end(isScript ? outputFiles[0].contents : '<script src="app.js"></script>');
  });
  await once(site.listen(0, '127.0.0.1'), 'listening');
  defer(() => site.close().closeAllConnections());
  const app = await openPage(browser, `http://127.0.0.1:${site.address().port}/`);
  let lies = 0;
  app.on('websocket', (socket) => socket.on('framereceived', ({ payload }) => payload.includes('forged') && lies++));

  const key = await app.evaluate(() => strongkv.generateKey());
  await kv.access.grant(key.publicKey, { role: 'write', prefix: 'web/' });
  const file = readFileSync(cluster.clusterFile, 'utf8');
  const seen = await app.evaluate(
    async ({ cluster, key }) => {
      const failure = ({ code, message }) => `${code}: ${message}`;
      const kv = await strongkv.connect({ cluster, key, timeoutMs: 60_000 });
      const watch = kv.watch({ prefix: 'web/' });
      await kv.put('web/a', 'héllo');
      await kv.put('web/b', new Uint8Array(100_000).fill(0x9f));
      let receipt: unknown;
      const text = (await kv.get('web/a', { onReceipt: (given) => (receipt = given) })).text();
      const events = [];
      for await (const { key, entry } of watch) if (events.push([key, entry.value.length]) === 2) break;
      const lock = await kv.lock('web/lock');
      await lock.release();
      const denied = await kv.get('greeting').catch(failure);
      await kv.close();
      const { signers } = await strongkv.verifyReceipt(JSON.parse(cluster), receipt);
      const paths = [
        { cluster: 'cluster.json', key },
        { cluster, key: '/keys/app.key' },
      ];
      const refusals = await Promise.all(paths.map((options) => strongkv.connect(options).catch(failure)));
      return { text, events, denied, signers: signers.sort(), refusals, buffer: typeof Buffer };
    },
    { cluster: file, key },
  );
  expect(seen).toEqual({
    text: 'héllo',
    events: [
      ['web/a', 6],
      ['web/b', 100_000],
    ],
    denied: expect.stringMatching(/^PERMISSION_DENIED/),
    signers: ['replica-1', 'replica-2', 'replica-3'],
    refusals: [
      expect.stringMatching(/^INVALID_ARGUMENT: the cluster file cluster.json cannot be read in a browser.*its JSON/),
      expect.stringMatching(/^INVALID_ARGUMENT: the key file \/keys\/app.key cannot be read in a browser/),
    ],
    buffer: 'undefined',
  });
  expect(lies).toBeGreaterThan(0);
  expect((await kv.get('web/b')).value).toEqual(new Uint8Array(100_000).fill(0x9f));
});

it('shows the evidence against a replica that signs two blocks, and lets no second one', async () => {
  await page.getByRole('combobox').selectOption('equivocate');
  await button('Corrupt replica-0').click();
  await button('Corrupt', page.getByRole('dialog')).click();
  await shows('Evidence', 'replica-0 signed two blocks');
  await button('Off').click();
  await button('Kill replica-0').click();
  await shows('replica-0', 'Down');
  await expect(callConsole(url, 'corrupt', { id: 'replica-1', lie: 'equivocate' })).rejects.toThrow(
    /409.*only replica-0/,
  );
});

it('stops writing past t faults, heals with its data, and ends on Ctrl-C with a replica paused', async () => {
  await button('Pause replica-1').click();
  await shows('replica-1', /Paused.*did not/);
  await shows('Health', 'Writes have stopped: they need 3 of 4');
  await button('Heal all').click();
  await shows('Health', 'replica-0 was caught signing two blocks');
  await kv.put('after', 'all that');
  expect(await textOf('greeting')).toBe('hello');

  await button('Pause replica-2').click();
  await shows('replica-2', /Paused.*did not/);
  expect(await dev.signalGroup('SIGINT')).toMatchObject({ status: 0, stderr: '' });
  await portsReleased(cluster.basePort, 4);
  await page.getByRole('alert').filter({ hasText: 'The console does not answer' }).waitFor();
});
