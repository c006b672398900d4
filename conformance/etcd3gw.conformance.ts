import { join } from 'node:path';
import { expect, test } from 'vitest';
import { launchLogged } from './support/logs.js';
import { installPythonPackages, SOURCES, SYSTEM_PYTHON } from './support/programs.js';
import { withStore } from './support/with-store.js';

withStore({}, (store) => {
  test('etcd3gw: keys, transactions, leases, locks and watches over JSON', async () => {
    const env = { PYTHONPATH: await installPythonPackages(), STORE_URL: store().urls.join() };
    const checks = launchLogged('etcd3gw', SYSTEM_PYTHON, [join(SOURCES, 'python', 'etcd3gw_checks.py')], { env });
    const { status, stderr } = await checks.finished;
    expect(status, stderr).toBe(0);
    expect(stderr).toMatch(/^Ran [1-9]\d* tests/m);
  });
});
