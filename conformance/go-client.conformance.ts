import { randomUUID } from 'node:crypto';
import { test } from 'vitest';
import { expectGoTestsToPass } from './support/go-tests.js';
import { withStore } from './support/with-store.js';

withStore({}, (store) => {
  test('the Go client, its concurrency package, and the Lock, Election and Health services', () =>
    expectGoTestsToPass('client', { STORE_URL: store().urls.join() }));

  // Second, since etcd then serves nobody else.
  test('the Go client logs in where a password is required', async () => {
    const login = { name: 'app', password: randomUUID() };
    const url = await store().requireLogin(login);
    await expectGoTestsToPass('login', { STORE_URL: url, STORE_USER: login.name, STORE_PASSWORD: login.password });
  });
});
