import { delimiter, dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../test/support/processes.js';
import { launchLogged } from './support/logs.js';
import { installGoTool } from './support/programs.js';

test.each([
  ['the differential test agrees with the current etcd', 'differential'],
  ["what the JSON API's tests expect is what the current etcd does", 'json'],
])('%s', async (_, name) => {
  // It takes the first etcd on the PATH, and with CI set it fails where it would skip.
  const PATH = [dirname(await installGoTool('etcd')), process.env.PATH].join(delimiter);
  const args = [join(ROOT, 'node_modules/vitest/vitest.mjs'), 'run', `test/gateway/${name}.test.ts`];
  const options = { cwd: ROOT, env: { PATH, CI: 'true', NO_COLOR: '1', ETCD_AS_CONTROL: '1' } };
  const { status, stdout, stderr } = await launchLogged(name, process.execPath, args, options).finished;
  expect(status, stdout + stderr).toBe(0);
  expect(stdout).toMatch(/Tests +\d+ passed \(/);
});
